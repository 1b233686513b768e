"""From a file's rows to samples, each of a marked text and the unmarked texts that go with it."""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass

from wmbench.models.chat import Turn
from wmbench.models.workbench import Workbench
from wmbench.run.engines.prompt_records import as_json
from wmbench.run.given.rows import GivenRow
from wmbench.run.storage.batches import Record
from wmbench.run.work.worker import Inputs, Worker

_HARDWARE = "another system, and read from a file"


def sample_records(rows: Sequence[GivenRow], bench: Workbench) -> list[Record]:
    """Make a sample's prompt record for each marked row, in the file's order.

    Each unmarked row is attached to one sample: to a marked row with the same prompt if one is
    free, and otherwise to the samples that have no unmarked text yet, and then to all in turn.
    """
    marked = [row for row in rows if row.message is not None]
    waiting: dict[object, deque[int]] = defaultdict(deque)
    for place, row in enumerate(marked):
        waiting[row.prompt, *row.turns].append(place)
    unmarked: list[list[GivenRow]] = [[] for _ in marked]
    left_over = []
    for row in (row for row in rows if row.message is None and row.text):
        if row.prompt and (places := waiting[row.prompt, *row.turns]):
            unmarked[places.popleft()].append(row)
        else:
            left_over.append(row)
    free = [some for some in unmarked if not some]
    for number, row in enumerate(left_over):
        (free[number] if number < len(free) else unmarked[number % len(marked)]).append(row)
    records = []
    for row, others in zip(marked, unmarked, strict=True):
        own = _record(row, bench)
        shared = {name: own[name] for name in ("prompt", "prompt_ids")}
        texts = {"marked": own, "unmarked": [_record(other, bench) for other in others]}
        records.append({**shared, "human": None, **texts})
    return records


def _record(row: GivenRow, bench: Workbench) -> Record:
    tokenizer, turns = bench.tokenizer, [Turn(*turn) for turn in row.turns]
    ids = tokenizer.encode_prompt(row.prompt, bench.chat, earlier=turns, template=bench.template)
    return {
        "prompt": row.prompt,
        "turns": [list(turn) for turn in turns],
        "text": row.text,
        "message": None if row.message is None else hex(row.message),
        "prompt_ids": ids,
        "generated_ids": tokenizer.encode_continuation(row.text),
        "hardware": _HARDWARE,
        "references": list(row.references),
        "fields": as_json(row.fields),
    }


@dataclass(frozen=True)
class TakeTexts:
    """Stands in for generation. A text stays exactly as it was given, unless it must be cut."""

    marked: bool
    tokens: int

    def __call__(self, worker: Worker, samples: Sequence[Inputs]) -> list[Record]:
        records = []
        for sample in (it["prompt"] for it in samples):
            given = [sample["marked"]] if self.marked else sample["unmarked"]
            first, *more = [self._cut(worker, it) for it in given] or [_nothing(sample)]
            records.append(first | ({"more": [it["text"] for it in more]} if more else {}))
        return records

    def _cut(self, worker: Worker, record: Record) -> Record:
        if (ids := record["generated_ids"][: self.tokens]) == record["generated_ids"]:
            return record
        text = worker.bench.tokenizer.decode(ids, after=record["prompt_ids"])
        return record | {"text": text, "generated_ids": ids}


def _nothing(sample: Record) -> Record:
    return {**sample["marked"], "text": None, "message": None, "generated_ids": []}
