"""Finding a model's special token ids, and which of them end a text."""

from collections.abc import Iterable
from typing import Any

from wmbench.generation.barring import Barring, Rules
from wmbench.models.tokenizer import Tokenizer


def barring_for(rules: Rules, tokenizer: Tokenizer, config: Any, generation: Any) -> Barring:
    """Express the rules in a model's token ids. Its `generation` configuration may be None."""
    width = min(tokenizer.size, config.get_text_config().vocab_size)

    def writable(ids: Iterable[int | None]) -> tuple[int, ...]:
        return tuple(sorted(it for it in ids if it is not None and 0 <= it < width))

    ends = {tokenizer.pretrained.eos_token_id, tokenizer.end_of_turn}
    for settings in (config, generation):
        named = getattr(settings, "eos_token_id", None)
        ends.update(named if isinstance(named, list) else [named])
    special = writable(ends | tokenizer.special_ids)
    return Barring(rules, width, special, writable(ends) if rules.stop == "natural" else ())
