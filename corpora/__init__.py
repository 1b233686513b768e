"""Built-in data sets. Each module registers its own, as an outside plugin does."""
