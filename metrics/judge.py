"""A language model's preference between the marked and the unmarked answer to a prompt."""

import re
from collections.abc import Sequence
from statistics import fmean
from typing import TYPE_CHECKING

import numpy as np

import wmbench
from wmbench import Estimate, InputError, MarkedText, Metric, param

if TYPE_CHECKING:
    from torch import Tensor

_QUESTION = """\
Two answers to the same prompt follow. {instruction}

[Prompt]
{prompt}

[Answer A]
{first}

[Answer B]
{second}

Which answer is better? Reply with one word: A, B or tie."""
_UNPARSED = -1.0
_FOR_THE_FIRST = {"a": 1.0, "b": 0.0, "tie": 0.5}
_LOCAL_TOKENS, _LOCAL_ROWS = 12, 8
_MARKUP = re.compile(r"""[*_`"'“”\[\]()#]""")
_VERDICT = re.compile(
    r"(?:(?:the )?(?:final |better |best )?(?:answer|verdict|one)(?: is:?|:) )?(?:it is a |its a )?"
    r"(?:answer )?(a|b|tie)(?: is (?:the |clearly |slightly )?(?:better|best)\b.*|[.:!].*|)"
)


class Judge(Metric):
    """Share of comparisons in which a model prefers the marked answer to the unmarked one.

    Each pair is shown in both orders, so a judge that always picks one place gives one half. A
    sample's scores are its two verdicts, with the marked answer first and then second.
    """

    name = "judge"
    version = 1
    unit = "rate"
    reads = MarkedText
    needs_unmarked = True
    # This keeps the unmarked answer from being cut to the marked answer's length.
    needs_references = True
    companions: Sequence[str] = ("judge_unparsed", "judge_consistent")
    model: str = param("HuggingFaceTB/SmolLM2-360M-Instruct", "A chat model, local or served")
    endpoint: str = param("", "The OpenAI-compatible server of the model, if it is not local")
    instruction: str = param(
        "Judge which is more fluent, coherent and helpful. Ignore their order and their length.",
        "What the judge is told to look for",
    )
    temperature: float = param(0.0, "The endpoint's temperature; a local judge is greedy", ge=0)

    def validate(self) -> None:
        if self.temperature and not self.endpoint:
            raise InputError(f"{self.name}: a local judge is greedy, so leave out temperature")
        if self.endpoint:
            wmbench.Endpoint(self.endpoint, self.model)

    def needed_models(self) -> list[str]:
        return [] if self.endpoint else [self.model]

    def score_batch(self, texts: Sequence[MarkedText]) -> list[list[float] | None]:
        questions = [self._questions(text) for text in texts]
        distinct = list(dict.fromkeys(it for both in questions for it in both))
        verdicts = dict(zip(distinct, map(parse_verdict, self._replies(distinct)), strict=True))
        scores: list[list[float] | None] = []
        for both in questions:
            if both:
                ahead, behind = (verdicts[it] for it in both)
                scores.append([ahead, behind if behind == _UNPARSED else 1 - behind])
            else:
                scores.append(None)
        return scores

    def figure(self, verdicts: Sequence[float]) -> float | None:
        """Average a sample's two verdicts. A single verdict is dropped, as it has position bias."""
        return None if _UNPARSED in verdicts else fmean(verdicts)

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return wmbench.share_estimate(scores)

    def summarise_samples(
        self, samples: Sequence[Sequence[float]], keys: int
    ) -> tuple[Estimate, list[float | None]]:
        figures = [self.figure(verdicts) if verdicts else None for verdicts in samples]
        if all(figure is None for figure in figures):
            raise wmbench.Unfit("no pair got a verdict that could be parsed in both orders")
        return super().summarise_samples([[] if it is None else [it] for it in figures], keys)

    def _questions(self, text: MarkedText) -> list[str]:
        if text.unmarked is None:
            return []
        earlier = "".join(f"{role}: {content}\n\n" for role, content in text.turns)
        shared = {"instruction": self.instruction, "prompt": earlier + text.prompt.strip()}
        pair = text.text.strip(), text.unmarked.strip()
        return [_QUESTION.format(first=a, second=b, **shared) for a, b in (pair, pair[::-1])]

    def _replies(self, questions: Sequence[str]) -> list[str]:
        if self.endpoint:
            seeds = [0] * len(questions)
            answers = self.open_endpoint(self.model).ask(questions, seeds, self.temperature)
            return [answer.text for answer in answers]
        tokenizer = self.bench.tokenizer_of(self.model)
        if not tokenizer.pretrained.chat_template:
            raise InputError(f"{self.model} cannot judge, as it has no chat template")
        prompts = [tokenizer.encode_prompt(question, chat=True) for question in questions]
        starts = range(0, len(prompts), _LOCAL_ROWS)
        written = (ids for at in starts for ids in self._write(prompts[at : at + _LOCAL_ROWS]))
        return [tokenizer.decode(ids) for ids in written]

    def _write(self, prompts: Sequence[Sequence[int]]) -> list[list[int]]:
        self.bench.make_room(self.model)
        model = self.bench.language_model(self.model)
        if model.context and (needed := max(map(len, prompts)) + _LOCAL_TOKENS) > model.context:
            raise ValueError(
                f"a pair of answers needs {needed:,} tokens, and the context of {self.model} is "
                f"{model.context:,}; name a judge with a longer one"
            )
        ends = model.end_tokens()

        def pick(position: int, logits: "Tensor") -> wmbench.Ints:
            if position == 0 and logits.isnan().any():
                raise FloatingPointError(f"{self.model} gave no numbers; try --dtype float32")
            tokens = logits.argmax(1).cpu().numpy()
            return np.where(np.isin(tokens, ends), -1, tokens)

        return model.write(prompts, _LOCAL_TOKENS, pick, may_end=True)


class JudgeUnparsed(Judge):
    """Share of the judge's replies that hold no verdict."""

    name = "judge_unparsed"
    version = 1
    better = "lower"
    companions = ()

    def figure(self, verdicts: Sequence[float]) -> float:
        return fmean(verdict == _UNPARSED for verdict in verdicts)


class JudgeConsistent(Judge):
    """Share of pairs on which the judge agrees with itself when the two answers change places."""

    name = "judge_consistent"
    version = 1
    better = "neither"
    companions = ()

    def figure(self, verdicts: Sequence[float]) -> float | None:
        return None if _UNPARSED in verdicts else float(verdicts[0] == verdicts[1])

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return wmbench.rate_estimate(scores)


def parse_verdict(reply: str) -> float:
    """1 for the first answer, 0 for the second, one half for a tie, and −1 for anything else.

    The verdict must open the reply's first line or its last, and the two must not disagree. So the
    article in "A good answer would be..." is no verdict.
    """
    lines = [" ".join(line.split()) for line in _MARKUP.sub("", reply).lower().splitlines()]
    lines = [line for line in lines if line]
    found = {match[1] for line in lines[:1] + lines[-1:] if (match := _VERDICT.fullmatch(line))}
    return _FOR_THE_FIRST[found.pop()] if len(found) == 1 else _UNPARSED


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    for metric in (Judge, JudgeUnparsed, JudgeConsistent):
        register(metric)
