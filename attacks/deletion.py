"""The `deletion` attack."""

import wmbench

from ._words import choose_words, remove_spans


class Deletion(wmbench.Attack):
    """Delete words at random."""

    name = "deletion"
    version = 2
    rate: float = wmbench.param(0.1, "Share of the words to delete", ge=0, le=1)

    def apply(self, target: wmbench.Target) -> str:
        return remove_spans(target.text, choose_words(target.text, self.rate, target.rng))


@wmbench.hookimpl
def register_attacks(register: wmbench.Register) -> None:
    register(Deletion)
