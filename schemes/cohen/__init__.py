"""Cohen, Hoover and Schoenbach, "Watermarking Language Models for Many Adaptive Users" (2025)."""

import wmbench
from wmbench_schemes.cohen.scheme import Cohen


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(Cohen)
