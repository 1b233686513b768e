"""Loading models and tokenizers, and running them fast."""
