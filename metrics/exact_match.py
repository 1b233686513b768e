"""The `exact_match` metric."""

import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from string import ascii_uppercase

import wmbench
from wmbench import Estimate, MarkedText, Text, param

from .tasks import AnswerF1, TaskMetric

_DIGITS = r"(?:[0-9]{1,3}(?:,[0-9]{3})+(?![0-9])|[0-9]+)(?:\.[0-9]+)?|(?<![\w.])\.[0-9]+"
# A minus sign after a word or a bracket is a subtraction or a hyphen.
_NUMBER = re.compile(rf"((?<![\w)])[-−])?\\?[$€£]?({_DIGITS})(?:/([1-9][0-9]*))?")
_LATEX_FRACTION = re.compile(r"\\[dt]?frac\{([0-9]+)\}\{([0-9]+)\}")
_MARKER = re.compile(r"####|\\boxed\{|\banswer\W{0,3}(?:is\b|:)", re.IGNORECASE)
_LONE_CHOICE = re.compile(r"\W*([A-Ja-j])\W*")
_NEXT_CHOICE = re.compile(r"\W*(?:(?i:option|choice|text)\W+)?([B-HJ]\b|[AI]\b(?! [a-z]))")
_ANY_CHOICE = re.compile(r"(?<![\w'’.])([B-HJ](?![\w'’])|[AI](?![\w'’])(?! [a-z]))")
_ANSWER_FIELDS = ("answer", "answerkey", "label")
_LONGEST_NUMBER = 200


class ExactMatch(TaskMetric):
    """Share of answers whose final number or choice is the reference's, as GSM8K is scored."""

    name = "exact_match"
    version = 1
    needs_fields = True
    field: str = param("", "The field with the right answer, if it has an unusual name")

    def score(self, text: Text) -> float | None:
        if not (references := self._references(text)):
            return None
        score = self._best(text.text, references)
        if isinstance(text, MarkedText) and self.gain:
            return score - self._best(text.unmarked or "", references)
        return score

    def agreement(self, answer: str, reference: str) -> float:
        marked = _after_marker(reference)
        wanted = reference if marked is None else marked
        if choice := _LONE_CHOICE.fullmatch(wanted):
            return final_choice(answer) == choice[1].upper()
        # "Apollo 11" is not a numeric answer, but "11 days" and a worked solution are.
        is_number = _NUMBER.match(wanted.strip()) or "frac{" in wanted or "=" in wanted
        if is_number and (number := final_number(reference)) is not None:
            return final_number(answer) == number
        said = _after_marker(answer)
        return AnswerF1().agreement(answer if said is None else said, wanted) == 1

    def summarise(self, scores: Sequence[float]) -> Estimate:
        return super().summarise(scores) if self.gain else wmbench.rate_estimate(scores)

    def _references(self, text: Text) -> Sequence[str]:
        fields = {name.casefold(): value for name, value in text.fields.items()}
        if self.field and self.field.casefold() not in fields:
            raise wmbench.InputError(
                f"exact_match: a row has no field {self.field!r}; it has {', '.join(text.fields)}"
            )
        for name in [self.field.casefold()] if self.field else _ANSWER_FIELDS:
            if found := _as_references(fields.get(name), fields):
                return found
        return () if self.field else text.references


def _as_references(value: object, fields: Mapping[str, object]) -> list[str]:
    # MMLU gives the index of the right choice, from 0.
    choices = fields.get("choices")
    if type(value) is int and isinstance(choices, list) and 0 <= value < min(len(choices), 10):
        return [ascii_uppercase[value]]
    values = value if isinstance(value, list) else [value]
    written = (f"{it:f}" if isinstance(it, float) else it for it in values if it == it)
    return [str(it) for it in written if isinstance(it, str | int) and str(it).strip()]


def final_number(text: str) -> Fraction | None:
    """The first number after the last marker such as `####`, or else the last number of all."""
    text = _LATEX_FRACTION.sub(r"\1/\2", text).replace("{,}", ",")
    found = _NUMBER.findall(_after_marker(text) or "")[:1] or _NUMBER.findall(text)[-1:]
    if not found or len("".join(found[0])) > _LONGEST_NUMBER:
        return None
    sign, digits, divisor = found[0]
    return Fraction(digits.replace(",", "")) / int(divisor or 1) * (-1 if sign else 1)


def final_choice(text: str) -> str | None:
    """Find the chosen letter: after the last marker, or opening the text, or else the last one."""
    said = _after_marker(text)
    if found := _LONE_CHOICE.fullmatch(text if said is None else said):
        return found[1].upper()
    if found := _NEXT_CHOICE.match(said or "") or re.match(r"\W*([A-J])[.):\n]", text):
        return found[1]
    return next(reversed(_ANY_CHOICE.findall(text)), None)


def _after_marker(text: str) -> str | None:
    """The line that follows the last marker. Markdown's headings also begin with `####`."""
    ends = [it.end() for it in _MARKER.finditer(text) if not _is_heading(text, it)]
    return text[ends[-1] :].lstrip(" \n:*").partition("\n")[0] if ends else None


def _is_heading(text: str, marker: re.Match[str]) -> bool:
    line, _, below = text[marker.end() :].partition("\n")
    return marker[0] == "####" and bool(below.strip() and re.search("[A-Za-z]{3}", line))


@wmbench.hookimpl
def register_metrics(register: wmbench.Register) -> None:
    register(ExactMatch)
