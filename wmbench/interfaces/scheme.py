"""The interface of a watermarking scheme."""

from __future__ import annotations

from abc import ABC
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

from numpy.typing import ArrayLike

from wmbench.errors import InputError
from wmbench.generation.decoding import Decoding
from wmbench.generation.step import Step
from wmbench.interfaces.checked import Checked
from wmbench.interfaces.extraction import Extraction, fitting_messages, token_array, vetted
from wmbench.interfaces.plugin import Plugin, once_per_class, parameter_model
from wmbench.interfaces.salted import Salted
from wmbench.interfaces.wrapping import Wrapper
from wmbench.limits import MAX_BITS, MAX_GENERATED_TOKENS
from wmbench.maths.arrays import Bools, Bytes, Ints
from wmbench.maths.keyed import Key

if TYPE_CHECKING:
    from transformers import LogitsProcessor

    from wmbench.generation.loop import Job, Written
    from wmbench.generation.next_token import Offer
    from wmbench.models.workbench import Workbench

T = TypeVar("T")
_WRAPPERS: Sequence[type[Wrapper]] = (Checked, Salted)
"""The wrappers that any scheme can get, from the outermost to the innermost."""


class Scheme(Plugin, ABC):
    """A watermarking scheme. Subclass the base class for the stage at which yours acts.

    `LogitScheme` and its subclass `GreenListScheme` act before temperature and truncation, and
    `DistributionScheme` acts after them. `ProcessorScheme` wraps a transformers `LogitsProcessor`,
    and `RewindingScheme` chooses among finished samples. Every scheme sets `name`, and defines
    `read` or `read_text`.

    To use a scheme, get it from `load_scheme` or `load_key`. Then mark with `processor`, and read
    with `extract_text`.
    """

    kind = "scheme"
    unbiased: bool = False
    """Whether, over keys, marked tokens follow the model's distribution. `validate` may set it."""

    after_truncation: bool = False
    """Whether it acts after temperature, top-k and top-p."""
    carries_message: bool = True
    """False for a zero-bit scheme, which is only detected. Its `bits` and its message are 0."""
    remark: str | None = None
    """A caveat about the scheme's results, shown under the table. `prepare` may set it."""
    provenance: str | None = None
    """Where the code comes from, such as "a reconstruction", as shown on the leaderboard.

    A subclass does not inherit it.
    """
    known_exceptions: Mapping[str, str] = {}
    """The checks of `wmbench check` that the scheme fails by its design, each with the reason.

    They still run, and a failure is shown as "known". A subclass does not inherit them.
    """

    salt_bits: int = 0
    """How many random bits each text carries beside its message, as `salt=S` asks."""

    bits: int
    """The length of a message. `bind` sets this and the following attributes."""
    key: Key
    """The secret, from which `key.stream(label)` derives all keyed randomness."""
    length: int
    """The planned number of tokens in a text."""
    bench: Workbench
    """The tokenizer, and models for the few schemes that need one."""
    state: dict[str, Any]
    """The values that `remember` has computed, by name. A key file stores them."""

    def __new__(cls, *positional: object, **given: object) -> Any:
        """Any scheme takes `check=C` and `salt=S`, unless it has such a parameter itself."""
        for wrapper in _wrappers_asked_for(cls, given):
            if wrapped := wrapper.around(cls, given):
                return wrapped
        return super().__new__(cls)

    def __init__(self, **given: object) -> None:
        for wrapper in _wrappers_asked_for(type(self), given):
            del given[wrapper.parameter]
        if not _reader_of(type(self)):
            raise TypeError(f"{type(self).__name__} must define read or read_text")
        super().__init__(**given)

    def bind(
        self,
        *,
        bits: int,
        key: bytes,
        bench: Workbench,
        length: int = 200,
        state: Mapping[str, Any] | None = None,
    ) -> Self:
        """Give the scheme its message length and key. `load_scheme` does this for you.

        Args:
            bits: The length of a message. A zero-bit scheme ignores it.
            key: The secret.
            bench: The tokenizer and models.
            length: The planned number of tokens in a text.
            state: The values that `remember` computed earlier, as a key file stores them.

        Returns:
            The scheme itself.
        """
        if self.carries_message is False:
            bits = 0
        elif not 1 <= bits <= MAX_BITS:
            raise InputError(f"a message has 1 to {MAX_BITS} bits, not {bits}")
        if not 1 <= length <= MAX_GENERATED_TOKENS:
            raise InputError(f"a text has 1 to {MAX_GENERATED_TOKENS:,} tokens, not {length}")
        self.bits, self.key, self.bench, self.length = bits, Key(key), bench, length
        self.state = dict(state or {})
        vars(self).pop("_special_ids", None)
        self.prepare()
        return self

    def prepare(self) -> None:
        """Optional: do one-time set-up, such as building a code. `bind` calls this.

        Raises:
            Unfit: If the scheme cannot carry `bits` bits in `length` tokens.
        """

    def remember(self, name: str, compute: Callable[[], T]) -> T:
        """In `prepare`, compute a value that key files keep, so that it never changes for a key.

        Args:
            name: The name under which the value is stored.
            compute: Gives the value, which must be plain JSON. It is not called if the value is
                known.

        Returns:
            The value.
        """
        if name not in self.state:
            self.state[name] = compute()
        return cast(T, self.state[name])

    @property
    def plans_length(self) -> bool:
        """Whether embedding depends on `length`, so that a prefix is not a shorter marked text."""
        return False

    @property
    def needs_start(self) -> bool:
        """Whether reading must begin at the first marked token. A search then tries each start."""
        return False

    @property
    def reads_text(self) -> bool:
        """Whether the scheme's own reader is `read_text`, which takes a string."""
        return _reader_of(type(self)) == "read_text"

    def read(self, tokens: Ints) -> Extraction:
        """Find the likeliest message. Define this or `read_text`, and call `extract`.

        Args:
            tokens: The ids [length] of the text, tokenised again and without the prompt.

        Returns:
            The message and its p-value, which is 1 if there is nothing to score.
        """
        return self.read_text(self._spelt(tokens))

    def read_text(self, text: str) -> Extraction:
        """Find the likeliest message. Define this or `read`, and call `extract_text`.

        Args:
            text: The text as it was found, without the prompt.

        Returns:
            The message, with a p-value or a score.
        """
        ids = self.bench.tokenizer.encode_continuation(text)
        return self.read(token_array(ids, self._special_ids))

    def window_reader(self, tokens: Ints) -> Callable[[int, int], Extraction] | None:
        """Optional: make the search of a long document faster, where its windows can share work.

        Args:
            tokens: The ids [length] of the whole document.

        Returns:
            A function that takes `start` and `end`, and gives what `read(tokens[start:end])` would.
            None leaves each window to `read`.
        """
        return None

    def read_ahead(self, texts: Sequence[Ints], variants: Sequence[tuple[Ints, Ints]]) -> None:
        """Optional: do work for a batch of texts before they are searched, such as a model pass.

        wmbench may call this several times for one batch. The last call has no texts, so
        that the scheme can free what it kept. Keys for one tokenizer share `self.bench`, so work
        that needs no key can be kept for each bench.

        Args:
            texts: The ids [length] of each text, and of each cleaned version whose ids differ.
            variants: Pairs (ids, original), where `original` is one of `texts` and `ids` differs
                from it only in quotation marks. Approximate work is enough for a variant: if it may
                be marked, a later call has it among its `texts`.
        """

    def read_among(self, tokens: Ints, digits: Bytes) -> Extraction | None:
        """Optional: find the likeliest of some given messages, as `extract --users` asks.

        Args:
            tokens: The text's ids [length].
            digits: The messages, as binary digits [messages, bits].

        Returns:
            One of those messages, with a p-value that is corrected only for their number. None if
            the scheme cannot score a given message.
        """
        return None

    def green_tokens(self, tokens: Ints, message: int) -> Bools | None:
        """Optional: say which tokens are evidence for a message, for the examples in a report.

        Args:
            tokens: The text's ids [length].
            message: The message.

        Returns:
            A flag for each token [length], or None if that has no meaning for the scheme.
        """
        return None

    def symbols(self, message: int) -> Sequence[int | None] | None:
        """Optional: split a message into the parts that key the green lists, as a forger could.

        Args:
            message: The message. The result must not depend on the key.

        Returns:
            The parts, with None for any that only the key can tell. None if the scheme has no such
            parts.
        """
        return None

    @property
    def spare_symbols(self) -> int:
        """How many of the `symbols` may be wrong while the message is still read correctly."""
        return 0

    def robust_bound(self, tokens: Ints, message: int, alpha: float) -> int | None:
        """Optional: count the token edits that a text's message provably survives.

        Args:
            tokens: The text's ids [length].
            message: The message that it carries.
            alpha: The chance of failure that the bound allows.

        Returns:
            The number of edits, or None if the scheme has no such bound.
        """
        return None

    def extract(self, token_ids: ArrayLike) -> Extraction:
        """Read the message from token ids.

        Args:
            token_ids: The ids [length] of one text, without the prompt. Special ids are left out.

        Returns:
            The message, with its p-value and score.
        """
        tokens = token_array(token_ids, self._special_ids)
        found = self.read_text(self._spelt(tokens)) if self.reads_text else self.read(tokens)
        return self._vetted(found)

    def extract_text(self, text: str) -> Extraction:
        """Read the message from a string. `wmbench.trace` also searches a longer document.

        Args:
            text: One text, without the prompt.

        Returns:
            The message, with its p-value and score.
        """
        if self.reads_text:
            return self._vetted(self.read_text(text))
        return self.extract(self.bench.tokenizer.encode_continuation(text))

    def _spelt(self, tokens: Ints) -> str:
        tokenizer = self.bench.tokenizer
        return tokenizer.decode(tokens.tolist(), after=tokenizer.encode("a"))

    @cached_property
    def _special_ids(self) -> list[int]:
        from wmbench.models.special import special_ids

        return sorted(special_ids(self.bench))

    def _vetted(self, found: Extraction) -> Extraction:
        return vetted(found, getattr(self, "name", type(self).__name__), self.bits)

    def check_messages(self, messages: Sequence[int]) -> list[int]:
        """Refuse, with an `InputError`, any message that does not fit the scheme's bits.

        Args:
            messages: Whole numbers.

        Returns:
            The same messages as Python integers.
        """
        return fitting_messages(messages, self.bits)

    def processor(
        self,
        messages: Sequence[int],
        *,
        temperature: float = 1.0,
        top_k: int | None = None,
        top_p: float = 1.0,
        seed: int | None = None,
        min_p: float = 0.0,
    ) -> LogitsProcessor:
        """Make a logits processor for one call of `model.generate`.

        The processor applies temperature and truncation itself, before or after the watermark as
        the scheme requires. So give the sampling settings here, and switch them off in `generate`.

        Args:
            messages: The message of each row of the batch.
            temperature: Divides the logits.
            top_k: Keeps only so many of the likeliest tokens.
            top_p: Keeps the likeliest tokens that together hold this much probability.
            seed: The seed of any randomness that the scheme draws without the key. By default it
                comes from torch's generator.
            min_p: Drops each token whose probability is below this share of the likeliest one's.

        Returns:
            A transformers `LogitsProcessor`.

        Example:
            >>> marker = scheme.processor([1234], temperature=0.7, top_k=50)
            >>> plain = {"do_sample": True, "temperature": 1.0, "top_k": 0, "top_p": 1.0}
            >>> ids = model.generate(**prompt, **plain, logits_processor=[marker])
        """
        from wmbench.generation.processor import GenerateProcessor

        decoding = Decoding.checked("nucleus", temperature=temperature, top_k=top_k, top_p=top_p)
        if not 0 <= min_p <= 1:
            raise InputError(f"min_p cannot be {min_p!r}: it is a share from 0 to 1")
        numbers = self.check_messages(messages)
        self.check_decoding(decoding)
        return GenerateProcessor(self, numbers, decoding, seed, min_p)

    # wmbench runs every scheme through the methods below. The base class of each kind fills them
    # in, so a scheme does not define them itself.

    def check_decoding(self, decoding: Decoding) -> None:
        """Raise `Unfit` if the scheme cannot mark text under a decoding, such as greedy.

        Args:
            decoding: The method of sampling, with its temperature, top-k and top-p.
        """

    def check_stepwise(self) -> None:
        """Raise `Unfit` unless the scheme marks one token at a time, as a server needs."""

    def mark_before_truncation(self, step: Step, offer: Offer) -> None:
        """Mark one step's raw logits. wmbench calls this, and the base classes define it.

        Args:
            step: The batch's messages and its tokens so far.
            offer: Access to the logits [rows, width], through `change_logits` and `add_bias`.
        """

    def mark_after_truncation(self, step: Step, offer: Offer) -> None:
        """Mark one step's probabilities, after temperature, top-k and top-p.

        wmbench calls this, and the base classes define it.

        Args:
            step: The batch's messages and its tokens so far.
            offer: Access to the probabilities [rows, K], through `change_probabilities`.
        """

    def write_texts(self, job: Job) -> list[Written]:
        """Write a batch of marked texts. wmbench calls this, and the base classes define it.

        Args:
            job: The model and decoding, and each row's prompt, message and bound scheme. All rows
                have this scheme, but their keys may differ.

        Returns:
            For each row, its token ids and the work that they took.
        """
        from wmbench.generation.loop import write_stepwise

        return write_stepwise(job)


def _wrappers_asked_for(scheme: type[Scheme], given: Mapping[str, object]) -> list[type[Wrapper]]:
    own = parameter_model(scheme).model_fields
    return [it for it in _WRAPPERS if it.parameter in given and it.parameter not in own]


@once_per_class
def _reader_of(scheme: type[Plugin]) -> str | None:
    """The name of the method, `read` or `read_text`, that the most derived class defines."""
    owners = (vars(owner) for owner in scheme.__mro__ if owner is not Scheme)
    return next((name for it in owners for name in ("read", "read_text") if name in it), None)


def missing_methods(plugin: type[Plugin]) -> list[str]:
    """What a plugin's class must still define."""
    missing = sorted(getattr(plugin, "__abstractmethods__", ()))
    return missing + ["read or read_text"] * (issubclass(plugin, Scheme) and not _reader_of(plugin))
