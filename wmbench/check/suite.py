"""The named conformance checks, each with what it assures and how to fix it."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from wmbench.check import (
    batches,
    false_positives,
    fresh_process,
    listed,
    logits,
    reading,
    unbiasedness,
)
from wmbench.check.reader import IN_READER
from wmbench.check.subject import Subject
from wmbench.check.verdicts import Fault, Outcome, Skip
from wmbench.errors import InputError, PluginError, unknown_name
from wmbench.interfaces.plugin import declared
from wmbench.interfaces.scheme import Scheme
from wmbench.interfaces.wrapping import unwrapped
from wmbench.plugins.blame import with_origin
from wmbench.plugins.registry import Registry, installed


class Check(NamedTuple):
    run: Callable[[Subject], None]
    assurance: str
    remedy: str


CHECKS = {
    "round-trip": Check(
        reading.round_trip,
        "messages come back, all zeros and all ones too",
        "give marking and reading the same streams, contexts and order of bits, and treat 0 as a "
        "message like any other. If the scheme is merely weak, raise --tokens.",
    ),
    "detection": Check(
        reading.detection,
        "marked texts get small p-values",
        "compute the p-value from the text, as wmbench.binomial_p_value does. If the scheme is "
        "merely weak, raise --tokens.",
    ),
    "key": Check(
        reading.key,
        "another key reads nothing",
        "draw every list, position and mask from self.key.stream(label), and keep none on the "
        "class or in a global.",
    ),
    "fresh-process": Check(
        fresh_process.fresh_process,
        "a fresh process extracts the same",
        "let `read` depend only on the tokens, parameters and key: no hash(), no unseeded "
        "generator, nothing left by an earlier call. What `remember` keeps must be plain JSON.",
    ),
    "batch-rows": Check(
        batches.batch_rows,
        "rows of a batch do not affect each other",
        "keep a batch's state in step.once, with an entry for each row, and not on self. Reduce "
        "along rows only, and draw unkeyed noise from step.rngs[row], whatever the padding.",
    ),
    "wide-logits": Check(
        logits.wide_logits,
        "logits may be wider than the tokenizer",
        "size masks by step.width, accept any id as a candidate or context, and let no token's "
        "colour depend on the width, which the reader does not know.",
    ),
    "bfloat16-logits": Check(
        logits.bfloat16_logits,
        "logits may be in bfloat16",
        "leave `processor` as it is, since it widens the logits to float32. Expect ties, and use "
        "softmax in place of exp on raw logits.",
    ),
    "masked-logits": Check(
        logits.masked_logits,
        "tokens at −inf stay impossible",
        "add to logits rather than set or multiply them, keep candidates of probability 0 at 0, "
        "and leave a row as it is when all its mass is on one side.",
    ),
    "short-texts": Check(
        reading.short_texts,
        "empty, short and overlong texts are read",
        "return Extraction(0, 1.0) when there is nothing to score, and give `green_tokens` one "
        "value for each token. wmbench.pairs takes any length.",
    ),
    "read-among": Check(
        listed.read_among,
        "a text picks its message from a list",
        "return one of the rows of `digits`, with a p-value that allows for having picked the best "
        "of len(digits) messages. Or leave `read_among` out.",
    ),
    "p-values-unmarked": Check(
        false_positives.unmarked_p_values,
        "p-values are valid on unmarked text",
        "allow for having picked the best of many messages, as wmbench.binomial_p_value(..., "
        "bits=self.bits) does, and use an exact tail in place of a z-score.",
    ),
    "p-values-repetitive": Check(
        false_positives.repetitive_p_values,
        "p-values are valid on repetitive text",
        'count each coin once, with wmbench.pairs(tokens, keep="distinct"), or "new_contexts" '
        "if the tokens after one context are not independent.",
    ),
    "unbiased": Check(
        unbiasedness.unbiased,
        "over keys, tokens follow the model's distribution",
        "subclass DistributionScheme, make `reweight` average to its input over keys, and leave "
        "rows alone unless step.is_new_context holds. Or set unbiased = False.",
    ),
}


def check_scheme(
    scheme: str | type[Scheme] | Scheme,
    *,
    bits: int | None = None,
    tokens: int | None = None,
    only: Sequence[str] = (),
    plugins: Sequence[str | Path] = (),
) -> None:
    """Run the checks of `wmbench check`, as from a test. No model is downloaded.

    It returns nothing if all pass, and otherwise raises AssertionError with each failure and its
    fix. A failure that the scheme lists in `known_exceptions` raises nothing.

    Args:
        scheme: A name with any parameters, a class, or an instance such as `MyScheme(delta=2)`.
        bits: The length of a message. By default it is 12, or another length that the scheme can
            carry.
        tokens: The length of the made-up texts. By default it is 300, or 1,200 if the scheme needs
            more.
        only: The names of the checks to run. By default all are run.
        plugins: Files to load first, as for `--plugin`.

    Example:
        >>> wmbench.check_scheme("yoo:delta=4", only=["round-trip", "key"])
    """
    __tracebackhide__ = True
    if IN_READER in os.environ:
        return
    if isinstance(scheme, str):
        registry = Registry(map(Path, plugins)) if plugins else installed()
        subject = Subject(registry.create(Scheme, scheme), tokens, bits, registry.files)
    else:
        example = scheme() if isinstance(scheme, type) else scheme
        if not isinstance(example, Scheme) or not hasattr(example, "name"):
            raise InputError(f"{scheme!r} is not a wmbench.Scheme with a `name`")
        subject = Subject(example, tokens, bits)
    failures = [outcome for outcome in run_checks(subject, only) if outcome.status == "failed"]
    if failures:
        raise AssertionError("\n".join([f"{subject.example.name}:", *map(str, failures)]))


def run_checks(subject: Subject, only: Sequence[str] = ()) -> Iterator[Outcome]:
    """The outcome of each check, or of those named, as soon as it is known."""
    names = [only] if isinstance(only, str) else only
    known = declared(type(unwrapped(subject.example)), "known_exceptions", dict) or {}
    for name in (*names, *known):
        if name not in CHECKS:
            raise unknown_name("check", name, CHECKS)
    try:
        subject.scheme()
    except InputError:
        raise
    except Exception as error:
        raise PluginError(
            f"{subject.example.name} failed to set up: {with_origin(error)}"
        ) from error
    chosen = [name for name in CHECKS if not names or name in names]
    for place, name in enumerate(chosen):
        check = CHECKS[name]
        try:
            check.run(subject)
        except Skip as reason:
            yield Outcome(name, "skipped", str(reason))
        except Fault as fault:
            finding = " ".join([str(fault), *getattr(fault, "__notes__", [])])
            if name in known:
                yield Outcome(name, "known", f"{finding}. A known exception: {known[name]}")
            else:
                yield Outcome(name, "failed", finding, check.remedy)
        except Exception as error:
            # The check's remedy applies only if this check provoked the error. If the scheme also
            # crashes on ordinary texts, that crash is reported instead and the rest are skipped.
            if (crash := _crash_in_plain_use(subject)) is None:
                yield Outcome(name, "failed", f"it raised {with_origin(error)}", check.remedy)
                continue
            yield Outcome(name, "failed", f"it raised {with_origin(crash)}")
            for later in chosen[place + 1 :]:
                yield Outcome(later, "skipped", "the scheme crashes on ordinary texts")
            return
        else:
            yield Outcome(name, "passed", check.assurance)


def _crash_in_plain_use(subject: Subject) -> Exception | None:
    try:
        _ = subject.readings
    except Exception as error:
        return error
    return None
