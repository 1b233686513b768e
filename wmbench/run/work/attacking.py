"""The attack stage, and the pools of texts that an attack on the service learns from."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import cast

from wmbench.errors import InputError, PluginError, Unfit
from wmbench.interfaces.attack import Attack, Target
from wmbench.interfaces.calling import store_calls
from wmbench.interfaces.provider import Access, ProviderAttack
from wmbench.run.conditions import SchemeChoice
from wmbench.run.engines.engine import Batch, Writing
from wmbench.run.storage.batches import Record
from wmbench.run.work.accounts import Cast, Pool, turn_of
from wmbench.run.work.seeding import attack_rng, other_noise_seed
from wmbench.run.work.service import Ledger, Stock, open_provider, public_part
from wmbench.run.work.worker import Inputs, Worker

_CARRIED = ("message", "goal", "colluders", "queries")
"""The fields that an attack on the service stores beside its text. Later links copy them."""
_PROMPTS_APART = 67
"""The offset between consecutive users' first prompts in the list of prompts."""


@dataclass(frozen=True)
class CheckModels:
    spec: str

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        worker.attack(self.spec).check_models()
        return [{}]


@dataclass(frozen=True)
class CheckFit:
    """Refuses a language model that could not be loaded on the worker's device."""

    model: str

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        worker.bench.check_fit(self.model)
        return [{}]


@dataclass(frozen=True)
class AskAccess:
    """Asks what an attack needs from the service, so a misfit is known before any model runs."""

    spec: str
    choice: SchemeChoice

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        scheme = worker.scheme(self.choice, 0)
        attack = cast(ProviderAttack, worker.attack(self.spec))
        if not scheme.bits:
            raise Unfit("the scheme carries no message, so it has no accounts")
        access = attack.access(public_part(scheme))
        if not isinstance(access, Access):
            raise PluginError(
                f"{self.spec}: access must return a wmbench.Access, not a {type(access).__name__}"
            )
        if access.own_account and (access.accounts or access.victim_texts or access.fellows):
            raise PluginError(f"{self.spec}: own_account excludes accounts, victims and fellows")
        if access.distributions:
            scheme.check_stepwise()
        Cast(worker.conditions.setting.seed, scheme.bits).check_room(access)
        texts = (access.accounts + access.own_account) * access.texts + access.victim_texts
        if texts > attack.budget:
            raise InputError(f"{self.spec} needs {texts} texts, which is more than its budget")
        return [asdict(access)]


@dataclass(frozen=True)
class GeneratePool:
    pool: Pool
    choice: SchemeChoice | None
    tokens: int
    prompts: Sequence[Sequence[int]] = field(compare=False)

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        pool, seed = self.pool, worker.conditions.setting.seed
        messages = pool.messages(Cast(seed, self.choice.bits if self.choice else 0))
        rows = []
        for sample in samples:
            text, place = divmod(sample["pool"]["sample"], pool.users)
            user = pool.number * pool.users + place
            prompt = self.prompts[(text + _PROMPTS_APART * user) % len(self.prompts)]
            noise = other_noise_seed(seed, f"{pool.kind} {pool.key}", user, text)
            rows.append(Writing(prompt, pool.key, messages[place], noise))
        written = worker.write(Batch(self.choice, self.tokens, rows), len(rows))
        decode = worker.bench.tokenizer.decode
        return [
            {"text": decode(text.tokens, after=row.prompt_ids), "message": hex(row.message)}
            for row, text in zip(rows, written, strict=True)
        ]


@dataclass(frozen=True)
class ApplyAttack:
    spec: str
    link: int
    call_store: Path | None = None
    """Where an endpoint's answers are kept, if the attack has one."""

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        targets = {
            place: _target(worker, sample, self.link)
            for place, sample in enumerate(samples)
            if sample["text"]["text"] is not None
        }
        store_calls(attack := worker.attack(self.spec), self.call_store)
        attacked = _attacked(worker, attack, self.spec, targets)
        records = [self._record(attacked.get(at), it["text"]) for at, it in enumerate(samples)]
        if worker.engine.texts_are_given:  # Their messages do not follow from the seed.
            for record, sample in zip(records, samples, strict=True):
                record["message"] = sample["text"]["message"]
        return records

    def _record(self, text: str | None, earlier: Record) -> Record:
        record = {
            "text": text,
            **{name: earlier[name] for name in _CARRIED if "queries" in earlier},
        }
        if text is None and self.link:
            record["before"] = earlier.get("before") if earlier["text"] is None else earlier["text"]
        return record


@dataclass(frozen=True)
class AttackService:
    """Runs an attack on the service.

    A separate attacker learns for each key, and also for each regular if the attack rotates among
    them.
    """

    spec: str
    choice: SchemeChoice
    tokens: int
    access: Access

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        groups: dict[tuple[int, int], dict[int, Inputs]] = {}
        for place, sample in enumerate(samples):
            number = sample["text"]["sample"]
            group = worker.key_of(number), turn_of(number) * self.access.rotates
            groups.setdefault(group, {})[place] = sample
        if self not in worker.attackers:
            worker.attackers = {self: {}}
        attackers, records = worker.attackers[self], dict[int, Record]()
        for group, members in groups.items():
            if group not in attackers:
                attackers[group] = self._learnt(worker, *group, samples[0].get("pools", {}))
            attack, ledger = attackers[group]
            records |= self._attack(worker, attack, ledger, members)
        return [records[place] for place in range(len(samples))]

    def _learnt(
        self, worker: Worker, key: int, turn: int, pools: Record
    ) -> tuple[ProviderAttack, Ledger]:
        setting, access = worker.conditions.setting, self.access

        def texts(pool: Pool, place: int = 0) -> list[str]:
            return list(pools.get(pool.name, []))[place :: pool.users]

        users, regular = self._cast(worker), texts(Pool("regular", key, turn))
        held = {users.regulars[turn]: regular} if access.own_account else {}
        for number, account in enumerate(users.accounts(key, access.accounts)):
            held[account] = texts(*Pool.of_account(key, number))
        attack = cast(ProviderAttack, worker.new_attack(self.spec))
        ledger, stock = Ledger(attack.budget), Stock(held, regular, texts(Pool("unmarked")))
        scheme, noise = (
            worker.scheme(self.choice, key),
            other_noise_seed(users.seed, "asked", key, 0),
        )
        attack.provider = open_provider(
            scheme, worker.engine.stepped_model, setting.decoding, access, stock, ledger, noise
        )
        attack.learn(attack.provider)
        return attack, ledger

    def _attack(
        self, worker: Worker, attack: ProviderAttack, ledger: Ledger, samples: dict[int, Inputs]
    ) -> dict[int, Record]:
        accounts = attack.provider.accounts
        targets = {place: self._target(worker, it, accounts) for place, it in samples.items()}
        ledger.begin(len(targets), {user for it in targets.values() for user in it.colluders})
        attacked = _attacked(worker, attack, self.spec, targets)
        return {
            place: {
                "text": attacked[place],
                "message": samples[place]["text"]["message"],
                "goal": None if target.goal is None else hex(target.goal),
                "colluders": [*map(hex, [*accounts, *target.colluders[1:]])],
                "queries": ledger.queries,
            }
            for place, target in targets.items()
        }

    def _target(self, worker: Worker, sample: Inputs, accounts: Sequence[int]) -> Target:
        number, access = sample["text"]["sample"], self.access
        texts = [sample["text"], *(sample[f"fellow {1 + n}"] for n in range(access.fellows))]
        users, goal = [int(text["message"], 16) for text in texts], None
        if access.victim_texts:
            goal = self._cast(worker).regulars[turn_of(number)]
        elif access.goal:
            goal = self._cast(worker).stranger(number, {*accounts, *users})
        return replace(
            _target(worker, sample, 0),
            goal=goal,
            others=[text["text"] for text in texts[1:]],
            colluders=users if access.fellows else (),
        )

    def _cast(self, worker: Worker) -> Cast:
        return Cast(worker.conditions.setting.seed, self.choice.bits)


def _target(worker: Worker, sample: Inputs, link: int) -> Target:
    rng = attack_rng(worker.conditions.setting.seed, sample["text"]["sample"], link)
    prompt, ids = sample["prompt"]["prompt"], sample["prompt"]["prompt_ids"]
    return Target(
        sample["text"]["text"], rng, sample["human"]["text"], prompt=prompt, prompt_ids=ids
    )


def _attacked(
    worker: Worker, attack: Attack, spec: str, targets: dict[int, Target]
) -> dict[int, str | None]:
    texts = list(worker.engine.attack(attack, [*targets.values()])) if targets else []
    if len(texts) != len(targets) or not all(isinstance(text, str | None) for text in texts):
        raise PluginError(f"{spec} must give a string, or None, for each text")
    return dict(zip(targets, texts, strict=True))
