"""Pure functions over arrays: no model, files or printing."""
