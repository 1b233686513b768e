"""The `traced_falsified` metric."""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher

import wmbench
from wmbench import InputError, Trial, param

from .accusations import Accusation

_BETWEEN_SENTENCES = re.compile(r"(?<=[.!?])\s+|\n+")


class TracedFalsified(Accusation):
    """Share of the texts that an attack made false which still name their author."""

    name = "traced_falsified"
    version = 1
    works_on_replay = False
    better = "lower"
    model: str = param("facebook/bart-large-mnli", "The classifier that finds contradictions")
    threshold: float = param(
        0.5, "A sentence counts as false if contradiction is likelier than this", ge=0, lt=1
    )

    def needed_models(self) -> list[str]:
        return [self.model]

    def score(self, trial: Trial) -> float | None:
        edits = changed_sentences(trial.text, trial.attacked) if trial.bits else ()
        if not any(self.contradiction(*edit) > self.threshold for edit in edits):
            return None
        return self.named(trial) == "traced"

    def contradiction(self, before: str, after: str) -> float:
        import torch

        model = self.bench.pretrained(self.model, "classifier")
        labels = {label.lower(): number for number, label in model.config.id2label.items()}
        if "contradiction" not in labels:
            raise InputError(f"{self.model} has no label 'contradiction'; name an NLI model")
        pair = self.bench.tokenizer_of(self.model).pretrained(
            before, after, truncation=True, split_special_tokens=True, return_tensors="pt"
        )
        with torch.inference_mode():
            chances = model(**pair.to(model.device)).logits[0].float().softmax(0)
        if not chances.isfinite().all():
            raise FloatingPointError(f"{self.model} gave no numbers; try --dtype float32")
        return float(chances[labels["contradiction"]])


def changed_sentences(text: str, attacked: str) -> Iterator[tuple[str, str]]:
    before, after = (_BETWEEN_SENTENCES.split(it.strip()) for it in (text, attacked))
    for kind, *ends in SequenceMatcher(None, before, after, autojunk=False).get_opcodes():
        old, new = before[ends[0] : ends[1]], after[ends[2] : ends[3]]
        if kind == "replace" and len(old) == len(new):
            yield from zip(old, new, strict=True)
        elif kind == "replace":
            yield " ".join(old), " ".join(new)


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(TracedFalsified)
