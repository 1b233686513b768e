"""Text to token ids and back, with no special token added or recognised."""

import hashlib
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from wmbench.errors import InputError
from wmbench.models.chat import Template, Turn

_LEAD_INS = ("\n", "\N{SNOWMAN}")
"""Characters that seldom merge with the text after them. T5 turns the first into a space."""


class Tokenizer:
    """A model's tokenizer, as `bench.tokenizer` gives it.

    It never takes text for a special token, so the string `<|endoftext|>` is encoded as ordinary
    text. `len(tokenizer)` is the size of the vocabulary.

    Args:
        pretrained: The transformers tokenizer to wrap.
    """

    def __init__(self, pretrained: Any) -> None:
        if not hasattr(pretrained, "get_vocab"):
            raise InputError(f"expected a transformers tokenizer, not {type(pretrained).__name__}")
        if type(pretrained).__name__ == "MistralCommonBackend":
            raise InputError(
                "give this tokenizer by its name, or load it with mistral_format=False"
            )
        self.pretrained = pretrained
        """The transformers tokenizer itself, for code that expects one."""

    def __len__(self) -> int:
        """The same as `size`, so that code written for a transformers tokenizer works."""
        return self.size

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
        """Encode a text. No special token is added, and none is recognised in the text.

        Args:
            text: The text. For a model's output, use `encode_continuation` instead.

        Returns:
            The token ids [length].
        """
        return self.encode_batch([text])[0]

    def encode_batch(self, texts: Sequence[str]) -> list[list[int]]:
        """Encode several texts as `encode` does, but faster.

        Args:
            texts: The texts.

        Returns:
            A list of token ids for each text, without padding.
        """
        return list(self._call(texts)["input_ids"]) if texts else []

    def encode_continuation(self, text: str) -> list[int]:
        """Encode a text that follows another text, as a model's output follows its prompt.

        Under SentencePiece, `encode` would put a space before the text, and so change its first
        token.

        Args:
            text: The continuation, without the prompt.

        Returns:
            The token ids [length].
        """
        for lead, known in self.lead_ins:
            if (ids := self.encode(lead + text))[: len(known)] == known:
                return ids[len(known) :]
        return self.encode(text)

    def encode_with_spans(
        self, text: str, continuation: bool = False
    ) -> tuple[list[int], list[tuple[int, int]]]:
        """Encode a text, and find the characters that each token covers.

        Args:
            text: The text to encode.
            continuation: Whether it follows another text, as for `encode_continuation`.

        Returns:
            The ids, and for each the range (start, end) of its characters in `text`.
        """
        for lead, known in [*(self.lead_ins if continuation else ()), ("", [])]:
            encoded = self._call([lead + text], return_offsets_mapping=True)
            ids, spans = encoded["input_ids"][0], encoded["offset_mapping"][0]
            if ids[: len(known)] == known:
                break
        shifted = [(start - len(lead), end - len(lead)) for start, end in spans[len(known) :]]
        return ids[len(known) :], shifted

    @cached_property
    def lead_ins(self) -> list[tuple[str, list[int]]]:
        """Prefixes with their ids, which `encode_continuation` puts before a text and drops.

        A prefix absorbs the space that SentencePiece adds. Most other tokenizers have an empty
        list.
        """
        plain, found = self.encode("a"), []
        for lead in _LEAD_INS:
            known, ids = self.encode(lead), self.encode(f"{lead}a")
            rest = ids[len(known) :]
            if ids == known + rest and rest != plain and self.decode(rest, after=known) == "a":
                found.append((lead, known))
        return found

    @cached_property
    def opening(self) -> list[int]:
        """The ids that the model expects before any text, such as Llama's `<s>`."""
        full, plain = self.pretrained("a")["input_ids"], self.encode("a")
        return list(full[: full.index(plain[0])]) if plain else []

    @cached_property
    def closing(self) -> list[int]:
        """The ids that an encoder expects after any text, such as BERT's `[SEP]`."""
        return list(self.pretrained("a")["input_ids"][len(self.opening + self.encode("a")) :])

    def encode_prompt(
        self,
        prompt: str,
        chat: bool = False,
        *,
        earlier: Sequence[Turn] = (),
        template: Template | None = None,
    ) -> list[int]:
        """Encode a prompt for a causal model to continue, or to answer.

        Args:
            prompt: The text to continue, or with `chat` the user's last turn.
            chat: Whether to put it in the chat template. The ids then end where the answer
                begins, after an empty block of reasoning if the template leaves one open.
            earlier: With `chat`, the (role, content) turns before the prompt.
            template: With `chat`, the system prompt, variables and date, such as `bench.template`.

        Returns:
            Token ids, with the special tokens that the model expects.
        """
        if not chat:
            return self.opening + self.encode(prompt)
        template = template or Template()
        turns = template.conversation(earlier, prompt)
        # A special token's name inside a turn must stay text. So such a turn is replaced by a
        # placeholder while the template is rendered, and is encoded separately.
        spelt = {
            n: turn.content for n, turn in enumerate(turns) if self.spells_special(turn.content)
        }
        for n in spelt:
            turns[n] = Turn(turns[n].role, f"\ue000{n}\ue001")
        rendered = template.render(self.pretrained, turns)
        parts = re.split("\ue000([0-9]+)\ue001", rendered) if spelt else [rendered]
        ids = self._with_specials(parts[0])
        for number, after in zip(parts[1::2], parts[2::2], strict=True):
            ids += self.encode(spelt.get(int(number), number)) + self._with_specials(after)
        return ids

    @cached_property
    def end_of_turn(self) -> int | None:
        """The id of the special token with which the chat template closes an answer, or None."""
        if not self.pretrained.chat_template:
            return None
        turns = [
            Turn("system", "a"),
            Turn("user", "a"),
            Turn("assistant", "\ue000"),
            Turn("user", "a"),
        ]
        # Some templates demand a system turn, and some refuse one.
        for start in (1, 0):
            with suppress(InputError):
                after = Template().render(self.pretrained, turns[start:]).partition("\ue000")[2]
                return next(
                    (it for it in self._with_specials(after) if it in self.special_ids), None
                )
        return None

    def spells_special(self, text: str) -> bool:
        """Check whether a text contains the name of a special token, such as `<|endoftext|>`.

        Args:
            text: The text.

        Returns:
            True if transformers would find a special token in it, where `encode` sees only text.
        """
        return self._with_specials(text) != self.encode(text)

    def _with_specials(self, text: str) -> list[int]:
        return list(self.pretrained(text, add_special_tokens=False, verbose=False)["input_ids"])

    def decode(self, ids: Sequence[int], after: Sequence[int] = ()) -> str:
        """Turn token ids into text, including the names of any special tokens.

        Args:
            ids: The token ids [length].
            after: The ids before them, such as the prompt. They decide whether the text begins
                with a space, and are no part of it.

        Returns:
            The text, with its white space as the tokens have it.
        """
        lead = list(after[-4:])
        before, whole = self._decode(lead), self._decode(lead + list(ids))
        if not whole.startswith(before):
            # Bytes from `after` and `ids` merged into one character, so "a" replaces `after`.
            lead = self.encode("a")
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
