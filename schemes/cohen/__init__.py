"""Cohen, Hoover and Schoenbach, "Watermarking Language Models for Many Adaptive Users" (2025)."""

import wmbench

from .scheme import Cohen


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(Cohen)
