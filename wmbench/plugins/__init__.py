"""Finding and loading plugins, and hashing them so that stored work can be reused."""
