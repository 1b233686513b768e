"""Tables, plots and regression checks, from stored results alone."""
