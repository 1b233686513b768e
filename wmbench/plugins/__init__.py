"""Finding plugins, and turning a typed name into one."""
