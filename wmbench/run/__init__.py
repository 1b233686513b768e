"""Running a comparison, and keeping it in a folder."""
