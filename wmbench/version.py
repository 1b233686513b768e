"""The installed version of wmbench."""

from importlib.metadata import version

__version__ = version("wmbench")
