"""Segment assignment (Qu et al.), its two ablations, and a soft decoder for the same texts."""

import wmbench

from .scheme import Ours
from .variants import NoBalance, NoCode, Soft


@wmbench.hookimpl
def register_schemes(register: wmbench.Register) -> None:
    for scheme in (Ours, NoCode, NoBalance, Soft):
        # In someone else's paper, "ours" would mean their own scheme.
        register(scheme, scheme.name.replace("ours", "qu"))
