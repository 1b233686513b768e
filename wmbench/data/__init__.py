"""Reading users' files, and cutting prompts from them."""
