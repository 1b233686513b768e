"""Tables and plots, made from stored results alone."""
