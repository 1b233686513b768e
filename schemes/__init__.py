"""Built-in schemes. Each module registers its own, as an outside plugin does."""
