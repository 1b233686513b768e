"""What a plugin is: schemes, attacks, metrics and data sets."""
