"""Choosing a run's prompts, so that sample i depends on the seed and on i alone."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count

from wmbench.data.cutting import Cutter
from wmbench.data.cutting import Prompt as Prompt
from wmbench.data.sources import Source
from wmbench.errors import InputError
from wmbench.interfaces.dataset import Passage
from wmbench.limits import MAX_SKIPPED_ROWS
from wmbench.models.tokenizer import Tokenizer
from wmbench.models.workbench import Workbench

# Each sample is drawn from a pool of the next rows, so a small file is shuffled whole and a
# huge one is never read whole. Changing either size changes the prompts of large files.
POOL_ROWS = 4096
POOL_CHARACTERS = 32_000_000


@dataclass(frozen=True)
class Selection:
    """The prompts, and what the user should hear about the rows that they came from."""

    prompts: list[Prompt]
    notes: list[str]
    fields: Sequence[Mapping[str, object]] = ()
    """Each prompt's whole row, which is empty unless it was asked for."""


def select_prompts(
    source: Source,
    tokenizer: Tokenizer,
    *,
    samples: int,
    tokens: int,
    prompt_tokens: int | None,
    seed: int,
    chat: bool = False,
    keeps_start: bool = False,
    spare: int = 0,
    with_fields: bool = False,
) -> Selection:
    """Choose `samples` distinct prompts, and up to `spare` more, in an order that `seed` decides.

    Asking for more samples extends the list, and leaves the earlier prompts unchanged.
    """
    cutter = Cutter(tokenizer, tokens, prompt_tokens, keeps_start)
    sieve = _Sieve(source, cutter, chat)
    chosen: dict[str, Prompt] = {}
    fields = []
    # Rows may be large, and thousands wait in the pool.
    usable = (it if with_fields else replace(it, fields={}) for it in sieve.usable())
    for passage in _shuffled(usable, seed):
        prompt = cutter.cut(passage)
        if prompt is None:
            sieve.short += 1
        elif (whole := _with_turns(prompt.prompt, prompt.turns, chat)) in chosen:
            sieve.duplicate += 1
        else:
            chosen[whole] = prompt
            fields.append(passage.fields)
        if len(chosen) == samples + spare:
            break
    if len(chosen) < samples:
        raise sieve.too_few(len(chosen), samples)
    prompts = list(chosen.values())
    notes = [*sieve.notes(), *_human_notes(prompts, cutter)]
    return Selection(prompts, [*source.notes, *(f"{source.name}: {it}" for it in notes)], fields)


def chat_notes(prompts: Sequence[Prompt], bench: Workbench) -> Iterator[str]:
    """Yield a note wherever the model's input differs from what the user probably expects."""
    if not bench.chat and bench.tokenizer.pretrained.chat_template:
        yield f"{bench.model_name} has a chat template, which goes unused without --chat"
    if not bench.chat and (count := sum(bool(prompt.turns) for prompt in prompts)):
        yield f"without --chat, the system prompt or earlier turns of {count} prompts are left out"
    if bench.chat and (note := bench.template.reasoning_note(bench.tokenizer.pretrained)):
        yield note
    if count := sum(bench.tokenizer.spells_special(prompt.prompt) for prompt in prompts):
        yield (
            f"special tokens are spelt out in {count} of {len(prompts)} prompts, and taken as "
            "plain text; give a prompt bare and not in its chat template, with --chat and --system"
        )


def _shuffled(passages: Iterator[Passage], seed: int) -> Iterator[Passage]:
    pool: list[Passage] = []
    characters = 0
    for draw in count():
        while len(pool) < POOL_ROWS and characters < POOL_CHARACTERS:
            if (passage := next(passages, None)) is None:
                break
            pool.append(passage)
            characters += _size(passage)
        if not pool:
            return
        # A hash, because a library's generator may change its stream between versions.
        index = int.from_bytes(_digest(f"prompt {seed} {draw}"), "little") % len(pool)
        pool[index], pool[-1] = pool[-1], pool[index]
        characters -= _size(pool[-1])
        yield pool.pop()


class _Sieve:
    """Lets usable rows through, and counts the others."""

    def __init__(self, source: Source, cutter: Cutter, chat: bool) -> None:
        self.source, self.cutter, self.chat = source, cutter, chat
        self.rows = self.empty = self.short = self.duplicate = self.joined = 0
        self.finished = False

    def usable(self) -> Iterator[Passage]:
        seen: set[bytes] = set()
        skipped = 0
        for passage in self._joined():
            self.rows += 1
            skipped += 1
            ready = passage.prompt is not None
            text = ((passage.prompt if ready else passage.text) or "").strip()
            if not text:
                self.empty += 1
            elif (digest := _digest(_with_turns(text, passage.turns, self.chat))) in seen:
                self.duplicate += 1
            elif not ready and not self.cutter.has(text, self.cutter.needed):
                self.short += 1
            else:
                seen.add(digest)
                skipped = 0
                yield passage
            if skipped == MAX_SKIPPED_ROWS:
                return
        self.finished = True

    def _joined(self) -> Iterator[Passage]:
        """The source's rows, with those that continue one another joined until long enough."""
        needed = self.cutter.needed
        run: list[str] = []
        size = 0
        first = Passage()
        for passage in self.source.passages():
            if run and (not passage.continues or self._complete(run, size)):
                yield Passage(text=" ".join(run), fields=first.fields)
                run, size = [], 0
            if passage.prompt is not None or not passage.text:
                yield passage
                continue
            self.joined += bool(run)
            first = first if run else passage
            run.append(passage.text)
            # A low estimate of the token count, which also works for scripts without spaces.
            size += max(len(passage.text.split(maxsplit=needed)), len(passage.text) // 10)
        if run:
            yield Passage(text=" ".join(run), fields=first.fields)

    def _complete(self, run: list[str], size: int) -> bool:
        needed = self.cutter.needed
        if size >= needed:
            return True
        # Tokenise only a single row that may be long enough by itself.
        return len(run) == 1 and 2 * size >= needed and self.cutter.has(run[0], needed)

    def notes(self) -> list[str]:
        notes = []
        if self.joined:
            notes.append(f"read as running text, with {self.joined} short pieces joined to others")
        if self.empty or self.short or self.duplicate:
            notes.append(self._skipped())
        if not self.finished:
            notes.append(f"the prompts are drawn from its first {self.rows} rows")
        return notes

    def too_few(self, usable: int, samples: int) -> InputError:
        remedies = [f"pass --samples {usable}"] if usable else []
        if self.short or self.joined:
            remedies.append("lower --tokens or --prompt-tokens")
            flag = "--field prompt" if self.joined else "--field prompt=NAME"
            remedies.append(f"pass {flag} if its rows are ready prompts")
        skipped = f" ({self._skipped()})" if usable < self.rows else ""
        if not self.finished:
            skipped += f", and reading stopped at the limit of {MAX_SKIPPED_ROWS:,} skips in a row"
        return InputError(
            f"{self.source.name} has {usable} usable {'row' if usable == 1 else 'rows'}, fewer "
            f"than the {samples} asked for{skipped}; "
            + (", or ".join(remedies) or "choose other data")
        )

    def _skipped(self) -> str:
        counts = {
            "empty": self.empty,
            f"too short (under {self.cutter.needed} tokens)": self.short,
            "duplicate": self.duplicate,
        }
        listed = ", ".join(f"{number} {kind}" for kind, number in counts.items() if number)
        return f"of {self.rows} rows read, skipped {listed}"


def _human_notes(prompts: list[Prompt], cutter: Cutter) -> Iterator[str]:
    humans = [prompt.human for prompt in prompts if prompt.human]
    if missing := len(prompts) - len(humans):
        yield f"{missing} of {len(prompts)} prompts have no human continuation"
    # Text that was cut to length may come back a few tokens shorter.
    nearly = cutter.tokens * 9 // 10
    if short := sum(not cutter.has(human, nearly) for human in humans):
        yield f"{short} of {len(humans)} human continuations are under {cutter.tokens} tokens"


def _with_turns(prompt: str, turns: Sequence[tuple[str, str]], chat: bool) -> str:
    """Get the string by which prompts are compared. Two conversations may end in the same words."""
    return repr([*turns, prompt]) if chat and turns else prompt


def _size(passage: Passage) -> int:
    return len(passage.text or "") + len(passage.prompt or "")


def _digest(text: str) -> bytes:
    return hashlib.sha256(text.encode()).digest()[:16]
