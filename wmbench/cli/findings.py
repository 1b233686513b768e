"""What `wmbench extract` prints: a result for each document, and a summary of a scan."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path

from wmbench.api.tracer import Traced
from wmbench.cli.console import say
from wmbench.documents.records import Origin
from wmbench.marking.verdict import MarkedPassage, Verdict
from wmbench.version import __version__

_DOUBTS = {
    "unverified": "not verified (the check bits disagree)",
    "ambiguous": "not verified (more than one message fits it)",
    "unlisted": "not verified (no id in --users fits it)",
}
_CAVEAT = (
    "note: a mark does not show who wrote each word; "
    "anyone may have added or changed words in or around a marked span"
)


class Findings:
    """Prints results as they come, and counts them. `keys` maps each key's id to its file."""

    def __init__(self, format: str, keys: Mapping[str, Path]) -> None:
        self._format, self._keys = format, keys
        self._is_scan = False
        self._read = self._marked = self._named = self.unread = 0
        self._false_alarms = 0.0

    def show(self, result: Traced) -> None:
        origin, verdict = result.origin, result.verdict
        self._false_alarms += verdict.false_alarm_bound if verdict else 0
        if result.hidden:
            return
        self._is_scan |= origin.record is not None
        if result.error:
            self.unread += 1
            say("\n".join(f"error: {line}" for line in result.error.split("\n")))
        if verdict is None:
            return
        self._read += 1
        self._marked += bool(verdict.passages)
        self._named += any(it.message is not None and it.carries_message for it in verdict.passages)
        lines = _as_json(origin, verdict) if self._format == "json" else self._text(origin, verdict)
        print(lines, flush=True)

    def close(self, alpha: float) -> None:
        if self._named and self._format == "text":
            print(_CAVEAT, flush=True)
        if self._is_scan:
            faulty = f", and {self.unread:,} could not be read in full" if self.unread else ""
            say(
                f"read {self._read:,} {'record' if self._read == 1 else 'records'}: "
                f"{self._marked:,} marked, {self._named:,} with a name{faulty}\n"
                f"at --alpha {alpha:g}, expect at most {self._false_alarms:.2g} false alarms "
                "among so many records that were written without the key"
            )

    def _text(self, origin: Origin, verdict: Verdict) -> str:
        """A line for each passage, the strongest first."""
        name = _printable(origin.file)
        name += f", record {_printable(str(origin.record))}" if origin.row else ""
        if not verdict.passages:
            return f"{name}: {_nothing_found(verdict)}"
        passages = sorted(verdict.passages, key=lambda it: 2 if it.p_value is None else it.p_value)
        lines = [_facts(passage, verdict.wrong_claim_bound) for passage in passages]
        if verdict.robust_bound is not None:
            lines[0].append(f"robust bound {verdict.robust_bound} token edits")
        if verdict.cleaned:
            lines[0].append("after cleaning")
        for facts, passage in zip(lines, passages, strict=True):
            if len(self._keys) > 1:
                facts.append(f"key {_printable(str(self._keys[passage.key]))}")
            # The span refers to decoded text that the user cannot see, so quote the passage.
            if verdict.decoded or len(origin.fields) > 1:
                facts.append(f"in the decoded text: {passage.excerpt!r}")
        return "\n".join(f"{name}: {', '.join(facts)}" for facts in lines)


def _as_json(origin: Origin, verdict: Verdict) -> str:
    passages = [asdict(each) | {"message": _in_hex(each.message)} for each in verdict.passages]
    return json.dumps(
        {
            "file": origin.file,
            "detected": verdict.detected,
            "p_value": verdict.p_value,
            "message": _in_hex(verdict.message),
            "robust_bound": verdict.robust_bound,
            "lines": verdict.lines,
            "cleaned": verdict.cleaned,
            "tokens": verdict.tokens,
            "windows": verdict.windows,
            "verified": verdict.verified,
            "mark_present": verdict.mark_present,
            "passages": passages,
            "candidates": verdict.candidates,
            "wrong_claim_bound": verdict.wrong_claim_bound,
            "carries_message": verdict.carries_message,
            "score": verdict.score,
            "record": origin.record,
            "row": origin.row,
            "fields": origin.fields,
            "decoded": verdict.decoded,
            "sha256": origin.sha256,
            "key": verdict.key,
            "version": __version__,
        }
    )


def _in_hex(message: int | None) -> str | None:
    return None if message is None else f"{message:#x}"


def _printable(name: str) -> str:
    return name if name.isprintable() else ascii(name)


def _nothing_found(verdict: Verdict) -> str:
    if verdict.p_value is not None:
        return f"no watermark found (p = {verdict.p_value:.2g}, {verdict.tokens:,} tokens)"
    score = "" if verdict.score is None else f"score {verdict.score:.3g}, "
    return (
        f"no verified message ({score}{verdict.tokens:,} tokens); "
        "the scheme gives no p-value, so a watermark may still be present"
    )


def _facts(passage: MarkedPassage, bound: float | None) -> list[str]:
    (first, last), (start, end) = passage.lines, passage.span
    facts = [
        "no p-value" if passage.p_value is None else f"p = {passage.p_value:.2g}",
        f"line {first}" if first == last else f"lines {first}-{last}",
        f"characters {start}-{end}",
    ]
    if not passage.carries_message:
        return ["a watermark is present", *facts, "and this key carries no message"]
    if passage.doubt:
        return ["a watermark is present but names nobody", *facts, _DOUBTS[passage.doubt]]
    standing = "verified" if passage.verified else "not verified (the key has no check bits)"
    if passage.by_list:
        standing += ", chosen from the list of users"
    if bound is not None:
        how = "about" if passage.by_list else "at most"
        standing += f", chance of a wrong name {how} {bound:.1e}"
    return [f"message {passage.message:#x} ({passage.message})", *facts, standing]
