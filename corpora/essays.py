"""Essays, each with the instruction that it answers."""

import wmbench

from ._hosted import Hosted


class Essays(Hosted):
    """Essays with instructions, streamed from the hub: the instruction is the prompt."""

    name = "essays"
    version = 1
    source: str = wmbench.param(
        "ChristophSchuhmann/essays-with-instructions", "The id on the hub, or a folder with a copy"
    )
    split: str = wmbench.param("train", "The split")
    usual_field = "prompt=instructions,text=essays"


@wmbench.hookimpl
def register_datasets(register: wmbench.Register) -> None:
    register(Essays)
