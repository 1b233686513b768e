"""Built-in metrics. Each module registers its own, as an outside plugin does."""
