"""Wang et al., "Towards Codable Watermarking for Injecting Multi-Bits Information to LLMs"."""

import wmbench

from .scheme import Wang


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(Wang)
