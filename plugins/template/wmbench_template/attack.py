import re

import wmbench


class WordSwap(wmbench.Attack):
    """Swap neighbouring words."""

    name = "word-swap"
    rate: float = wmbench.param(0.1, "Share of the words to move", ge=0, le=1)

    def apply(self, target: wmbench.Target) -> str:
        def swap(pair: re.Match[str]) -> str:
            return pair.expand(r"\3\2\1") if target.rng.random() < self.rate else pair[0]

        return re.sub(r"(\S+)(\s+)(\S+)", swap, target.text)


@wmbench.hookimpl
def register_attacks(register: wmbench.Register) -> None:
    register(WordSwap)
