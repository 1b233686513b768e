"""Plugins for wmbench. Each module registers one of them."""
