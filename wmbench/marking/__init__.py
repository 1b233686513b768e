"""Marking real text under a key file, and tracing it back to its message."""
