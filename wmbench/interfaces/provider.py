"""Attacks by users of the marking service, and the interface through which they query it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from wmbench.interfaces.attack import Attack
from wmbench.interfaces.plugin import param

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class Public:
    """What everyone knows about the attacked scheme. None of it depends on the key.

    Attributes:
        scheme: The scheme's name.
        parameters: The scheme's parameters, by name.
        bits: The length of a message.
    """

    scheme: str
    parameters: Mapping[str, Any]
    bits: int
    symbols: Callable[[int], Sequence[int | None]] | None
    """Splits a message into its symbols, as `Scheme.symbols` does. None if there are none."""
    reweights: bool = False
    """Whether the scheme acts after temperature, top-k and top-p."""

    @property
    def context(self) -> int:
        """The scheme's parameter `context`, which is its context width in tokens, or else 1."""
        return width if isinstance(width := self.parameters.get("context"), int) else 1


@dataclass(frozen=True, kw_only=True)
class Access:
    """Everything that an attack will ask of the provider, so that the run can prepare it."""

    accounts: int = 0
    """How many accounts the attacker holds. Each has a random message."""
    own_account: bool = False
    """Whether the attacker holds just one account, which also wrote the texts to attack.

    It cannot be combined with `accounts`, `victim_texts` or `fellows`.
    """
    texts: int = 0
    """How many marked texts the attacker collects from each of its accounts."""
    goal: bool = False
    """Whether each `Target` gets a `goal`, the message of a user to frame."""
    victim_texts: int = 0
    """How many texts the attacker collects from the user to frame.

    If there are any, all targets that share a `Provider` have the same goal.
    """
    unmarked: int = 0
    """How many texts without a watermark the attacker collects."""
    fellows: int = 0
    """How many colluding users answer each prompt too. `Target.others` has their texts."""
    distributions: bool = False
    """Whether the attack calls `Provider.distribution` or `Provider.start`."""

    @property
    def rotates(self) -> bool:
        """Whether samples take turns among a few fixed users, whose texts the attack collects."""
        return self.own_account or self.victim_texts > 0


class Session(Protocol):
    """Texts that grow a token at a time, one for each row."""

    def distribution(self, row: int, account: int) -> tuple[Tensor, Tensor]:
        """Ask what the provider would sample next in one row. This counts as one query.

        Args:
            row: The row of the batch.
            account: The message to mark with, which `Provider.start` was given for that row.

        Returns:
            The marked and the plain log-probabilities, each [width]. They are at the run's
            temperature and are not truncated, except that a scheme which acts after truncation
            gives what it would sample from.
        """

    def append(self, tokens: Sequence[int]) -> None:
        """Go on with the tokens that the attacker has chosen.

        Args:
            tokens: One id for each row.
        """


class Provider(Protocol):
    """The marking service under one key, as an attacker sees it.

    Asking for more than the attack's `Access` declares, or than its `budget` allows, is an error.
    """

    public: Public
    """What everyone knows about the scheme."""
    accounts: Sequence[int]
    """The messages of the attacker's accounts, which never include the goal.

    A run with more accounts has these same ones first.
    """

    def texts(self, account: int, count: int) -> list[str]:
        """Get marked answers to prompts that no sample uses. Each counts as one query.

        Args:
            account: One of `accounts`, whose message the answers carry.
            count: How many, up to `Access.texts`.

        Returns:
            The texts.
        """

    def victim_texts(self, count: int) -> list[str]:
        """Get answers that carry the message of the user to frame. Each counts as one query.

        Args:
            count: How many, up to `Access.victim_texts`.

        Returns:
            The texts.
        """

    def unmarked(self, count: int) -> list[str]:
        """Get answers without a watermark, which count as no query.

        Args:
            count: How many, up to `Access.unmarked`.

        Returns:
            The texts.
        """

    def distribution(self, account: int, prefix: Sequence[int]) -> tuple[Tensor, Tensor]:
        """Ask what the provider would sample after a prompt. This counts as one query.

        Args:
            account: One of `accounts`, whose message marks the token.
            prefix: The prompt's token ids.

        Returns:
            The marked and the plain log-probabilities, each [width], as `Session.distribution`
            gives them.
        """

    def start(
        self, prompts: Sequence[Sequence[int]], accounts: Sequence[Sequence[int]], tokens: int
    ) -> Session:
        """Begin a batch of texts whose tokens the attacker chooses, with the provider's help.

        Args:
            prompts: Each row's prompt, as token ids.
            accounts: For each row, the messages that it will ask about.
            tokens: The most steps that the batch will take.

        Returns:
            A session with the methods `distribution(row, account)` and `append(tokens)`.
        """


class ProviderAttack(Attack):
    """An attack by users of the marking service, who can query it but never see the key.

    Define `access`, and `apply` or `apply_batch`. Define `learn` to study the service first.

    Attributes:
        budget: A parameter for the most queries for one text, including those made to learn.
        provider: The service under the key that marked the current targets.
    """

    budget: int = param(1_000_000, "Most queries for a text, learning included", ge=0)
    provider: Provider

    @abstractmethod
    def access(self, public: Public) -> Access:
        """Declare what the attack needs. Raise `Unfit` if it does not apply to the scheme.

        Args:
            public: What everyone knows of the scheme.

        Returns:
            All that the attack will ask of the provider.
        """

    def learn(self, provider: Provider) -> None:
        """Optional: study the service, once under each key and before any text is attacked.

        Args:
            provider: The service under that key, which is also `self.provider`.
        """
