"""Rows and their estimates: what a run writes, and a report reads."""
