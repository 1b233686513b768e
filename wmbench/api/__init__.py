"""The Python interface, of which the commands are thin calls."""
