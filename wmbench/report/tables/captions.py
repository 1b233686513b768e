"""The words around a comparison's table: its setting above, and its notes below."""

import json
import reprlib
from collections.abc import Collection, Iterator

from wmbench.report.significance import scores_of
from wmbench.report.tables.names import short_path, shown, shown_metric
from wmbench.report.tables.quantities import bare_name, write_exactly
from wmbench.results.comparison import ACCUSATIONS, CellName, Comparison
from wmbench.results.flags import flags_of
from wmbench.results.paper import PaperFigure
from wmbench.results.setting import Setting, SettingFlags

# These have places of their own in a caption. Every other setting follows the length of the texts.
_PLACED = {
    "replay",
    *("chat", "system", "template_vars", "date", "field", "prompt_tokens", "stop", "keys", "seed"),
}


def setting_line(comparison: Comparison) -> str:
    setting = comparison.setting
    counts = sorted({row.samples for row in comparison.rows})
    samples = " to ".join(map(str, dict.fromkeys(counts[:1] + counts[-1:])))
    judge = (
        short_path(comparison.oracle or "") or "none (the generating model judges its own texts)"
    )
    parts = [
        *_phrases(setting, ["replay"]),
        f"Texts from elsewhere, under the key {setting.key_id}" if setting.key_id else "",
        f"{'tokenizer' if setting.key_id else 'Model'} {short_path(setting.model)}"
        + (" with its chat template" if setting.chat else ""),
        f"system prompt {reprlib.repr(setting.system)}" if setting.system is not None else "",
        ", ".join(f"{name}={json.dumps(value)}" for name, value in setting.template_vars.items()),
        *_phrases(setting, ["date"]),
        f"data {short_path(setting.dataset)}"
        + (f", field {setting.field}" if setting.field else ""),
        *_phrases(setting, ["prompt_tokens"]),
        setting.decoding_shown,
        ("at most " if setting.stop == "natural" else "") + f"{setting.tokens} tokens",
        *_phrases(setting, SettingFlags.model_fields.keys() - _PLACED),
        f"{samples} sample{'' if counts == [1] else 's'}" if counts else "",
        f"{setting.keys} keys" if setting.keys > 1 else "",
        f"seed {setting.seed}",
        _strengths(comparison),
        "texts cleaned before extraction" if comparison.clean else "",
        "" if setting.replay else f"oracle {judge}",
    ]
    return "; ".join(part for part in parts if part) + "."


def shared_texts(comparison: Comparison) -> str | None:
    """Describe the units of a replay's intervals, if its samples outnumber the recorded texts."""
    setting, samples = comparison.setting, max((it.samples for it in comparison.rows), default=0)
    if not 0 < setting.recorded_texts < samples:
        return None
    return f"{setting.groups(samples)} groups of samples that share no recorded text"


def _phrases(setting: Setting, names: Collection[str]) -> Iterator[str]:
    """Yield the caption's phrase for each of the named flags that is not at its default."""
    for name in setting.unusual():
        if name in names:
            caption = flags_of(SettingFlags)[name].caption
            words = f"{name.replace('_', ' ')} {{}}" if caption is None else caption
            yield words.format(short_path(str(getattr(setting, name))))


def _strengths(comparison: Comparison) -> str:
    """Write the caption's phrase for the δ of those schemes whose names do not show it."""
    points = comparison.sweeps.points if comparison.sweeps else {}
    scheme_of = {point: scheme for scheme, own in points.items() for point in own}
    schemes: dict[float, dict[str, None]] = {}
    for row in comparison.rows:
        delta = row.parameters.get("delta")
        is_hidden = not points and "delta" not in shown(comparison, row.scheme)
        if isinstance(delta, int | float) and (is_hidden or not _names_delta(row)):
            schemes.setdefault(delta, {})[
                shown(comparison, scheme_of.get(row.scheme, row.scheme))
            ] = None
    # A swept scheme is shown without its δ, so "unless named" would seem to include it.
    if len(schemes) > 1 or points:
        return ", ".join(f"δ={delta:g} ({', '.join(names)})" for delta, names in schemes.items())
    shared = next(iter(schemes), comparison.delta)
    if shared is None:
        return ""
    return f"δ={shared:g}" + (" unless named" if any(map(_names_delta, comparison.rows)) else "")


def _names_delta(cell: CellName) -> bool:
    return ":delta=" in cell.scheme.replace(" ", "")


def paper_figure(comparison: Comparison, cell: CellName, metric: str) -> PaperFigure | None:
    """The published counterpart of a cell. A prefix of the text has none."""
    if comparison.paper is None or cell.tokens != comparison.setting.tokens:
        return None
    wanted = (cell.scheme, cell.bits, cell.attack, metric)
    for figure in comparison.paper.figures:
        if (figure.scheme, figure.bits, figure.attack, figure.metric) == wanted:
            return figure
    return None


def write_paper_figure(comparison: Comparison, figure: PaperFigure) -> str:
    value = write_exactly(figure.value, comparison.columns[figure.metric].unit)
    return f"{value} ({figure.remark})" if figure.remark else value


def cell_title(comparison: Comparison, cell: CellName) -> str:
    title = shown(comparison, cell.scheme) + (f" at {cell.bits} bits" if cell.bits else "")
    if cell.tokens != comparison.setting.tokens:
        title += f" in {cell.tokens} tokens"
    return title if cell.attack == "none" else f"{title} under {shown(comparison, cell.attack)}"


def notes(comparison: Comparison) -> list[str]:
    """List the notes that go under the table, without duplicates."""
    found = [
        *warnings(comparison),
        *_absences(comparison),
        *_shortfalls(comparison),
        *comparison.notes,
    ]
    if comparison.setting.chat and comparison.setting.stop == "length":
        found.append(
            f"Every answer was forced on to {comparison.setting.tokens} tokens, which flatters all "
            "schemes; --stop natural lets answers end."
        )
    if paper := comparison.paper:
        how = f" ({paper.setting})" if paper.setting else ""
        found.append(f"The paper's figures are from {paper.source}, for {paper.model}{how}.")
        found += [f"The paper reports, for {paper.model}: {claim}" for claim in paper.claims]
    if comparison.hardware:
        found.append(f"Generated on {'; '.join(comparison.hardware)}.")
    setting = comparison.setting
    for path in filter(None, [setting.model, setting.dataset, setting.replay, comparison.oracle]):
        found = [note.replace(path, short_path(path)) for note in found]
    return list(dict.fromkeys(found))


def warnings(comparison: Comparison) -> Iterator[str]:
    """Yield the notes that are important enough to go into the JSON as well."""
    if comparison.setting.replay:
        yield (
            "These figures were replayed: each scheme chose among the logits of recorded unmarked "
            "texts, and no model wrote its texts. Measure on the model before relying on them."
        )
    if stopped := comparison.unfinished_sweeps():
        yield f"The run that sweeps {', '.join(stopped)} has not ended, so strengths are missing."


def _absences(comparison: Comparison) -> Iterator[str]:
    for skip in comparison.skipped:
        published = [
            f"{shown_metric(comparison, metric)} {write_paper_figure(comparison, figure)}"
            for metric in comparison.columns
            if (figure := paper_figure(comparison, skip, metric))
        ]
        line = f"Skipped {cell_title(comparison, skip)}: {skip.reason.rstrip('.')}."
        if comparison.paper and published:
            line += f" The paper, for {comparison.paper.model}: {', '.join(published)}."
        yield line
    for failure in comparison.failed:
        title = cell_title(comparison, failure)
        file = failure.traceback
        if short_path(file) != file:
            file = f"failures/{short_path(file)} of the run folder"
        yield f"Failed {title}: {failure.error} (traceback in {file})"


def _shortfalls(comparison: Comparison) -> Iterator[str]:
    """Yield a note for each figure that rests on fewer texts than the setting says."""
    naming = {metric for metric in comparison.columns if bare_name(metric) in ACCUSATIONS}
    for row in comparison.rows:
        title = cell_title(comparison, row)
        if row.unattacked:
            yield (
                f"{title}: the attack gave no usable text for {row.unattacked} of {row.samples} "
                "samples, which are not scored as attacked."
                + " The rates of who is named count them as they were."
                * bool(naming)
            )
        for metric in comparison.columns:
            cell = row.metrics.get(metric)
            expected = row.samples - row.unattacked * (metric not in naming)
            if cell and 0 < (count := len(scores_of(cell))) < expected:
                name = shown_metric(comparison, metric)
                yield f"{title}: {name} covers {count} of {row.samples} samples."
    most = max((row.samples for row in comparison.rows), default=0)
    for reference in comparison.references:
        for metric in comparison.columns:
            cell = reference.metrics.get(metric)
            if cell and 0 < (count := len(scores_of(cell))) < most:
                title = f"{reference.source} text of {reference.tokens} tokens"
                name = shown_metric(comparison, metric)
                yield f"{title}: {name} covers {count} of {most} samples."
