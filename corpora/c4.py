"""News from C4 (Raffel et al., 2020)."""

import wmbench

from ._hosted import Hosted


class C4(Hosted):
    """The news-like part of C4, streamed from the hub."""

    name = "c4"
    version = 1
    source: str = wmbench.param("allenai/c4", "The id on the hub, or a folder with a copy")
    config: str = wmbench.param("realnewslike", "The subset")
    split: str = wmbench.param("train", "The split")


@wmbench.hookimpl
def register_datasets(register: wmbench.Register) -> None:
    register(C4)
