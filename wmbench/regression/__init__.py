"""Baselines, and the tests of a run against one."""
