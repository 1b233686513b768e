"""Trying schemes on a recording, without the model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NoReturn

import numpy as np
from rapidfuzz.distance import Levenshtein

from wmbench.data.sources import Source
from wmbench.errors import PluginError, Unfit
from wmbench.interfaces.attack import Attack, Target
from wmbench.interfaces.metric import Metric
from wmbench.interfaces.scheme import Scheme
from wmbench.models.workbench import Workbench
from wmbench.plugins.registry import Registry
from wmbench.results.setting import Setting
from wmbench.run.conditions import Conditions
from wmbench.run.engines.engine import Batch, Engine, Writing
from wmbench.run.recording.bench import ReplayBench, Spelt
from wmbench.run.recording.file import Recording, load_recording
from wmbench.run.storage.batches import Record

if TYPE_CHECKING:
    from wmbench.generation.loop import Written

MOST_CUT_MASS = 0.01
_MOST_ROWS, _DENSE_LOGITS = 512, 1 << 25
"""Limits on a batch. Some schemes need the logits of the whole vocabulary, which must fit."""
_TRIAL_TEXTS = 16


def warnings_about(recording: Recording) -> list[str]:
    """Each reason why replaying this recording would give other figures than the model does."""
    header, warnings = recording.header, []
    if header.cut_mass > MOST_CUT_MASS:
        warnings.append(
            f"warning: the recording leaves out {header.cut_mass:.1%} of the sampler's "
            "probability, so its texts have less entropy than the model's; record with --top-k, "
            "or with more --candidates"
        )
    if header.setting.decoding.method == "greedy":
        warnings.append(
            "warning: the recording is greedy, and a greedy replay can be far from the model; "
            "record with sampling, or run the model"
        )
    return warnings


class ReplayEngine(Engine):
    """Writes texts from a recording. Sample i follows recorded text i mod the number of texts."""

    @property
    def recording(self) -> Recording:
        return load_recording(str(self.setting.replay))

    @classmethod
    def new_bench(cls, conditions: Conditions) -> Workbench:
        header = load_recording(str(conditions.setting.replay)).header
        location = conditions.tokenizer or header.setting.model
        return ReplayBench(header, location, conditions.trust_remote_code)

    @classmethod
    def check_conditions(cls, conditions: Conditions) -> None:
        """Check nothing, since the model need not exist on this machine."""

    @classmethod
    def inputs(cls, setting: Setting, registry: Registry) -> tuple[Source, list[dict[str, str]]]:
        fingerprint = load_recording(str(setting.replay)).fingerprint
        return Source("", lambda: iter(()), fingerprint), [{"replay": fingerprint}]

    @classmethod
    def check_attack(cls, attack: Attack) -> None:
        if type(attack).apply_to_ids is Attack.apply_to_ids:
            raise Unfit(f"{attack.name} works on words or meaning, and a replayed text has neither")

    @classmethod
    def check_metric(cls, metric: Metric) -> None:
        if metric.works_on_replay is not True:
            raise Unfit("it needs texts that a model wrote, and these were replayed")

    def check_scheme(self, scheme: Scheme) -> None:
        super().check_scheme(scheme)
        scheme.check_stepwise()

    def remark_on(self, scheme: Scheme) -> str | None:
        if not scheme.reads_text:
            return None
        prompts = self.recording.prompts[:_TRIAL_TEXTS]
        rows = [Writing(prompt, 0, 0, number, number) for number, prompt in enumerate(prompts)]
        tokenizer, changed, total = self.bench.tokenizer, 0, 0
        for text in self.write(Batch(None, self.setting.tokens, rows), lambda share: None):
            again = tokenizer.encode_continuation(
                str(tokenizer.decode(text.tokens, after=prompts[0]))
            )
            changed, total = (
                changed + Levenshtein.distance(text.tokens, again),
                total + len(text.tokens),
            )
        return (
            "it reads text, and tokenising a replayed text again changes "
            f"{changed / max(1, total):.0%} of its ids, so replay is too harsh on it"
        )

    def prompt_records(
        self, source: Source, samples: int, spare: int = 0
    ) -> tuple[list[Record], list[str]]:
        decode = self.bench.tokenizer.decode
        recorded = [
            {"prompt": str(decode(ids)), "human": None, "prompt_ids": ids}
            for ids in self.recording.prompts[:samples]
        ]
        notes = warnings_about(self.recording)
        return [recorded[sample % len(recorded)] for sample in range(samples)], notes

    def row_fields(self, source: Source, samples: int) -> list[Record]:
        """Return empty rows, since a recording does not keep the data's fields."""
        return [{} for _ in range(samples)]

    def batch_size(self, positions: int) -> int:
        return max(1, min(_MOST_ROWS, _DENSE_LOGITS // self.recording.header.width))

    def write(self, batch: Batch, on_progress: Callable[[float], None]) -> list[Written]:
        from wmbench.generation.loop import Job, write
        from wmbench.generation.replaying import RecordedModel

        header, arrays = self.recording.header, self.recording.arrays
        lengths = arrays["lengths"].astype(np.int64)
        spans = np.c_[lengths.cumsum() - lengths, lengths]
        followed = spans[[row.sample % len(lengths) for row in batch.rows]]
        model = RecordedModel(arrays["ids"], arrays["logits"], followed, header.width, header.ends)
        job = Job(
            model,
            self.loop_rows(batch),
            batch.tokens,
            self.setting.decoding,
            header.ends,
            on_progress,
            batch.watch,
            model.next_token,
        )
        return write(job)

    def attack(self, attack: Attack, targets: Sequence[Target]) -> Sequence[str | None]:
        tokenizer, texts = self.bench.tokenizer, []
        for target in targets:
            ids = np.asarray(
                attack.apply_to_ids(tokenizer.encode_continuation(target.text), target.rng)
            )
            if ids.size and (ids.ndim != 1 or ids.dtype.kind not in "iu"):
                raise PluginError(f"{attack.name}'s apply_to_ids must give a list of token ids")
            texts.append(tokenizer.decode(ids.tolist(), after=target.prompt_ids))
        return texts

    def revived(self, record: Record) -> Record:
        ids = record.get("ids", record.get("generated_ids"))
        return record if ids is None else record | {"text": Spelt.of(record["text"], ids)}

    def to_store(self, record: Record) -> Record:
        if not isinstance(text := record.get("text"), Spelt):
            return record
        return (
            record | {"text": str(text)} | ({} if "generated_ids" in record else {"ids": text.ids})
        )

    def model(self) -> None:
        return None

    def hardware(self) -> str:
        return f"a replay of a recording from {self.recording.header.hardware}"

    def stepped_model(self) -> NoReturn:
        raise Unfit("it needs the model, which a replay does not have")
