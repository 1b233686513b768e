"""Schemes that lay the message in a ring of overlapping windows, and read it with Viterbi."""

import wmbench
from wmbench_schemes.trellis.green import Trellis
from wmbench_schemes.trellis.unbiased import TrellisUnbiased


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    register(Trellis)
    register(TrellisUnbiased)
