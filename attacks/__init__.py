"""Built-in attacks. Each module registers its own, as an outside plugin does."""
