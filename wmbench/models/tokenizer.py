"""Text to token ids and back, with no special token added or recognised."""

import hashlib
import json
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from wmbench.errors import InputError


class Tokenizer:
    """A transformers tokenizer under which text that spells `<|endoftext|>` stays text."""

    def __init__(self, pretrained: Any) -> None:
        if not hasattr(pretrained, "get_vocab"):
            raise InputError(f"expected a transformers tokenizer, not {type(pretrained).__name__}")
        self.pretrained = pretrained

    @cached_property
    def size(self) -> int:
        """One more than the largest id, added tokens included."""
        return int(max(self._vocabulary().values())) + 1

    @cached_property
    def fingerprint(self) -> str:
        """A hash of every token's spelling and id."""
        vocabulary = sorted(self._vocabulary().items())
        return hashlib.sha256(json.dumps(vocabulary).encode()).hexdigest()[:32]

    @cached_property
    def special_ids(self) -> frozenset[int]:
        """The ids that stand for no text: padding, ends, and the markers of a chat template."""
        added = self.pretrained.added_tokens_decoder.items()
        markers = (number for number, token in added if token.special)
        return frozenset([*self.pretrained.all_special_ids, *markers])

    def encode(self, text: str) -> list[int]:
        return self.encode_batch([text])[0]

    def encode_batch(self, texts: Sequence[str]) -> list[list[int]]:
        return list(self._call(texts)["input_ids"]) if texts else []

    def encode_with_spans(self, text: str) -> tuple[list[int], list[tuple[int, int]]]:
        """The ids, and each one's range of characters."""
        encoded = self._call([text], return_offsets_mapping=True)
        return encoded["input_ids"][0], encoded["offset_mapping"][0]

    @cached_property
    def opening(self) -> list[int]:
        """The ids that the model expects before any text, such as Llama's `<s>`."""
        full, plain = self.pretrained("a")["input_ids"], self.encode("a")
        return list(full[: full.index(plain[0])]) if plain else []

    @cached_property
    def closing(self) -> list[int]:
        """The ids that an encoder expects after any text, such as BERT's `[SEP]`."""
        return list(self.pretrained("a")["input_ids"][len(self.opening + self.encode("a")) :])

    def encode_prompt(self, prompt: str, chat: bool = False) -> list[int]:
        """The ids from which the model continues `prompt`, or answers it with `chat`."""
        if not chat:
            return self.opening + self.encode(prompt)
        if not self.pretrained.chat_template:
            name = self.pretrained.name_or_path
            raise InputError(f"the tokenizer of {name} has no chat template; leave out --chat")

        def render(content: str) -> str:
            turns = [{"role": "user", "content": content}]
            template = self.pretrained.apply_chat_template
            return str(template(turns, tokenize=False, add_generation_prompt=True))

        def with_specials(text: str) -> list[int]:
            return list(self.pretrained(text, add_special_tokens=False, verbose=False)["input_ids"])

        if with_specials(prompt) == self.encode(prompt):
            return with_specials(render(prompt))
        # The prompt spells a special token, and only the template's own may count as such.
        before, _, after = render("\ue000").partition("\ue000")
        return with_specials(before) + self.encode(prompt) + with_specials(after)

    def decode(self, ids: Sequence[int], after: Sequence[int] = ()) -> str:
        """The text of `ids`. `after` names the ids before them, which may decide a first space."""
        lead = list(after[-4:])
        before, whole = self._decode(lead), self._decode(lead + list(ids))
        return whole[len(before) :] if whole.startswith(before) else self._decode(list(ids))

    def _vocabulary(self) -> dict[str, int]:
        return dict(self.pretrained.get_vocab())

    def _decode(self, ids: list[int]) -> str:
        return str(self.pretrained.decode(ids, clean_up_tokenization_spaces=False))

    def _call(self, texts: Sequence[str], **options: bool) -> Any:
        return self.pretrained(
            list(texts),
            add_special_tokens=False,
            split_special_tokens=True,
            return_attention_mask=False,
            verbose=False,
            **options,
        )
