"""Marking and tracing real text with a key file."""
