"""The simulated users of an attack on the service, and where their texts are kept."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from wmbench.errors import Unfit
from wmbench.interfaces.provider import Access
from wmbench.run.work.seeding import other_messages, sample_message

Author = int | Literal["regular"]
"""Who answers a sample's prompt: its own user (0), a fellow (from 1), or one of the regulars."""
_REGULARS = 4
_ACCOUNTS_A_POOL = 4
_FIRST_BATCH, _LARGEST_BATCH = 16, 64


def turn_of(sample: int) -> int:
    return sample % _REGULARS


@dataclass(frozen=True)
class Cast:
    seed: int
    bits: int

    def check_room(self, access: Access) -> None:
        accounts = -(-access.accounts // _ACCOUNTS_A_POOL) * _ACCOUNTS_A_POOL
        users = _REGULARS * (access.rotates or accounts > 0) + accounts + access.fellows + 1
        users += access.goal
        if users > 1 << self.bits:
            raise Unfit(f"it needs {users} different messages, which {self.bits} bits cannot hold")

    @cached_property
    def regulars(self) -> list[int]:
        """The few users of whom many texts are collected: as victims, or by themselves."""
        return other_messages(self.seed, "regulars", 0, self.bits, _REGULARS)

    def accounts(self, key: int, count: int) -> list[int]:
        taken = self.regulars if count else ()
        return other_messages(self.seed, "accounts", key, self.bits, count, taken)

    def fellows(self, sample: int, count: int) -> list[int]:
        own = sample_message(self.seed, sample, self.bits)
        return other_messages(self.seed, "fellows", sample, self.bits, count, [own])

    def stranger(self, sample: int, known: Collection[int]) -> int:
        return other_messages(self.seed, "goals", sample, self.bits, 1, known)[0]


@dataclass(frozen=True)
class Pool:
    """Texts of a few users in turn, so that more texts or more users only add batches."""

    kind: Literal["accounts", "regular", "unmarked"]
    key: int = 0
    number: int = 0

    @classmethod
    def of_account(cls, key: int, account: int) -> tuple["Pool", int]:
        """The pool of the attacker's account with that number, and its place in each round."""
        number, place = divmod(account, _ACCOUNTS_A_POOL)
        return cls("accounts", key, number), place

    @property
    def name(self) -> str:
        return f"{self.kind}-{self.number}-key-{self.key}"

    @property
    def users(self) -> int:
        return _ACCOUNTS_A_POOL if self.kind == "accounts" else 1

    def messages(self, cast: Cast) -> list[int]:
        if self.kind == "accounts":
            return cast.accounts(self.key, (self.number + 1) * self.users)[-self.users :]
        return [cast.regulars[self.number] if self.kind == "regular" else 0]

    def batches(self, texts: int) -> tuple[range, ...]:
        """Those that hold `texts` of each user."""
        batches = [range(_FIRST_BATCH)]
        while (done := batches[-1].stop) < texts * self.users:
            batches.append(range(done, done + min(done, _LARGEST_BATCH)))
        return tuple(batches)


def pools_for(access: Access, keys: int, samples: Collection[int]) -> dict[Pool, int]:
    """Each pool that these samples need, with its number of texts for each user."""
    pools = {Pool("unmarked"): access.unmarked}
    for key, turn in sorted({(sample % keys, turn_of(sample)) for sample in samples}):
        own = access.texts if access.own_account else 0
        pools[Pool("regular", key, turn)] = max(own, access.victim_texts)
        pools |= {Pool.of_account(key, it)[0]: access.texts for it in range(access.accounts)}
    return {pool: texts for pool, texts in pools.items() if texts}
