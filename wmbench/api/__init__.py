"""The Python calls, around which the commands are thin layers."""
