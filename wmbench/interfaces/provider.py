"""Attacks that hold accounts with the marking service, and the service as they see it."""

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
    """What everyone knows of the scheme. None of it depends on the key."""

    scheme: str
    parameters: Mapping[str, Any]
    bits: int
    symbols: Callable[[int], Sequence[int | None]] | None
    """As `Scheme.symbols`. None if the scheme has none."""
    reweights: bool = False
    """Whether it acts after truncation."""

    @property
    def context(self) -> int:
        """How many tokens key a list, if a parameter of that name says so, or else 1."""
        return width if isinstance(width := self.parameters.get("context"), int) else 1


@dataclass(frozen=True, kw_only=True)
class Access:
    """All that an attack may ask for. The run makes and stores the texts beforehand."""

    accounts: int = 0
    """How many random messages the attacker holds."""
    own_account: bool = False
    """In place of those, it holds one account, which also wrote the texts to attack."""
    texts: int = 0
    """Of each account."""
    goal: bool = False
    """Whether each `Target` has a message to frame."""
    victim_texts: int = 0
    """Of the goal's own, which is then the same for all texts of a provider."""
    unmarked: int = 0
    fellows: int = 0
    """How many other users answer each prompt."""
    distributions: bool = False

    @property
    def rotates(self) -> bool:
        """Whether the samples take turns among a few accounts, as each needs its own texts."""
        return self.own_account or self.victim_texts > 0


class Session(Protocol):
    """Texts that grow a token at a time, one for each row."""

    def distribution(self, row: int, account: int) -> tuple[Tensor, Tensor]:
        """The marked and the plain log-probabilities [width] of the next token. One query.

        They are at the run's temperature and not truncated, except that a scheme which acts after
        truncation gives what it would sample from.
        """

    def append(self, tokens: Sequence[int]) -> None:
        """Go on with these tokens [rows]."""


class Provider(Protocol):
    """The marking service under one key. Asking beyond `Access` or the budget is an error."""

    public: Public
    accounts: Sequence[int]
    """The attacker's messages. They never hold the goal, and more of them start with these."""

    def texts(self, account: int, count: int) -> list[str]:
        """Marked answers to prompts that no sample uses. Each is one query."""

    def victim_texts(self, count: int) -> list[str]:
        """The same, under the goal's message."""

    def unmarked(self, count: int) -> list[str]:
        """Plain answers to such prompts, which are free."""

    def distribution(self, account: int, prefix: Sequence[int]) -> tuple[Tensor, Tensor]:
        """As a `Session` gives them, for the first token that follows these ids."""

    def start(
        self, prompts: Sequence[Sequence[int]], accounts: Sequence[Sequence[int]], tokens: int
    ) -> Session:
        """A batch of at most `tokens` steps, with the accounts that each row may ask for."""


class ProviderAttack(Attack):
    """An attack by users of the service. Declare its `access`, and use `self.provider`."""

    budget: int = param(1_000_000, "Most queries for a text, learning included", ge=0)
    provider: Provider

    @abstractmethod
    def access(self, public: Public) -> Access:
        """What the attack needs. Raise `Unfit` if it does not apply to this scheme."""

    def learn(self, provider: Provider) -> None:
        """Runs once for a row under each key, before its texts are attacked."""
