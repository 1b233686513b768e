"""Plugins for wmbench, one a module."""
