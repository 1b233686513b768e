from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex, to_rgb

from wmbench.report.plots.choice import draw_plots, plot_files
from wmbench.report.plots.palette import COLOURS
from wmbench.results.comparison import Column

# Machado, Oliveira and Fernandes (2009): linear RGB as seen without each kind of cone.
VISION = {
    "normal": np.eye(3),
    "protan": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deutan": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritan": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
TO_XYZ = np.array([[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]])


@pytest.mark.parametrize("vision", VISION)
def test_any_two_colours_differ_to_the_colour_blind(vision):
    rgb = np.array([to_rgb(colour) for colour in COLOURS])
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    x, y, z = np.cbrt(TO_XYZ @ np.clip(VISION[vision] @ linear.T, 0, 1))
    lab = np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])
    assert len(lab) == 14
    assert min(np.linalg.norm(one - other) for one, other in combinations(lab, 2)) > 15


def plots_of(comparison, *metrics):
    comparison.columns = {metric: comparison.columns[metric] for metric in metrics}
    return {plot.name: plot.figure for plot in draw_plots([comparison])[0]}


def drawn(figure):
    """The coordinates and colour of each line and mark."""
    lines = figure.axes[0].lines
    return [(list(one.get_xdata()), list(one.get_ydata()), one.get_color()) for one in lines]


def test_curves_show_the_unattacked_full_length_figures_with_intervals(make):
    plain = [make.row(match=rate, bits=bits) for bits, rate in ((32, 0.5), (12, 0.9))]
    others = [make.row(match=0, bits=12, attack="deletion"), make.row(match=0, bits=12, tokens=50)]
    plots = plots_of(make.comparison([*others, *plain]), "match_rate", "extraction_time")
    assert list(plots) == [
        "match_rate by bits",
        "match_rate by tokens 12 bits",
        "match_rate 12 bits",
        "match_rate 32 bits",
        "extraction_time by bits",
    ]
    long, short = (row.metrics["match_rate"] for row in plain)
    lines = drawn(plots["match_rate by bits"])
    assert ([12, 32], [short.value, long.value], COLOURS[0]) in lines
    assert ([32, 32], [long.low, long.high], COLOURS[0]) in lines
    assert ([50, 200], [0, short.value], COLOURS[0]) in drawn(plots["match_rate by tokens 12 bits"])
    panels = {axes.get_title(): axes for axes in plots["match_rate 12 bits"].axes}
    assert panels["deletion"].patches[0].get_width() == 0
    assert panels["no attack"].patches[0].get_width() == short.value
    assert all(axes.get_xlim()[1] >= 1 for axes in panels.values())
    assert plots["extraction_time by bits"].axes[0].get_yscale() == "log"


def test_no_panel_or_curve_is_spent_on_what_cannot_vary(make):
    columns = {
        "match_rate": Column(better="higher", unit="rate"),
        "repetition": Column(better="lower", unit="rate"),
        "edit_rate": Column(better="neither", unit="rate"),
    }
    rows = [
        make.row(
            attack=attack,
            tokens=tokens,
            metrics={
                name: make.cell([value])
                for name, value in zip(columns, (1, 0.2, edits), strict=True)
            },
        )
        for attack, edits in (("none", 0), ("deletion", 0.1))
        for tokens in (100, 200)
    ]
    assert list(plots_of(make.comparison(rows, columns=columns), *columns)) == [
        "match_rate by tokens 20 bits",
        "match_rate 20 bits",
        "repetition by tokens 20 bits",
        "edit_rate 20 bits",
    ]


def test_strengths_are_joined_in_order_against_perplexity(make):
    rows = [make.row(f"ours:delta={d}", d / 6, perplexity=20 + 5 * d) for d in (6, 2, 4)]
    name, metrics = "match rate by perplexity 20 bits", ("match_rate", "perplexity")
    path = [
        [rows[at].metrics[metric].value for at in (1, 2, 0)]
        for metric in ("perplexity", "match_rate")
    ]
    lines = drawn(plots_of(make.comparison([*rows, make.row("yoo")]), *metrics)[name])
    assert path in [[xs, ys] for xs, ys, _ in lines]
    assert name not in plots_of(make.comparison([rows[0], make.row("yoo")]), *metrics)


def test_a_scheme_keeps_its_colour_across_runs_and_files_keep_apart(make, tmp_path):
    columns = {"match_rate": Column(better="higher", unit="rate")}
    runs = [
        make.comparison([make.row(name) for name in names], columns=columns)
        for names in (["a", "b"], ["b", "c", "a"])
    ]
    plots = draw_plots(runs)
    colours = [
        [to_hex(bar.get_facecolor()) for bar in own[0].figure.axes[0].patches] for own in plots
    ]
    a, b = colours[0]
    assert colours[1][::2] == [b, a]
    assert len({a, b, colours[1][1]}) == 3
    starts = {name: content[:4] for name, content in plot_files(plots)}
    assert starts == {
        f"{number}-match-rate-20-bits.{kind}": start
        for number in (1, 2)
        for kind, start in (("pdf", b"%PDF"), ("png", b"\x89PNG"))
    }


def labels_of(figure):
    texts = [*figure.texts, *(text for legend in figure.legends for text in legend.texts)]
    for axes in figure.axes:
        texts += [axes.title, axes.xaxis.label, axes.yaxis.label, *axes.texts]
        for axis in (axes.xaxis, axes.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = axis.get_major_ticks(len(axis.get_majorticklocs()))
            texts += [tick.label1 for tick in ticks if low <= tick.get_loc() <= high]
    return [text for text in texts if text.get_visible() and text.get_text()]


def test_no_label_overlaps_another_or_leaves_the_figure_with_fourteen_schemes(make):
    schemes = [f"scheme-{n}" for n in range(11)] + ["ours", "ours:" + "long=name:" * 6, r"_$\bad{$"]
    rows = [make.row(name, 1 - n / 14, seconds=1e-4 * 4**n) for n, name in enumerate(schemes)]
    rows += [make.row(bits=bits) for bits in (1, 2, 256)]
    rows += [make.row(attack=attack) for attack in ("deletion:rate=0.2+homoglyph:rate=0.3", "b")]
    plots = plots_of(make.comparison(rows), "match_rate", "extraction_time", "perplexity")
    for name in (
        "match_rate by bits",
        "match_rate 20 bits",
        "extraction_time by bits",
        "perplexity 20 bits",
        "match rate by perplexity 20 bits",
    ):
        figure = plots[name]
        FigureCanvasAgg(figure).draw()
        boxes = [(text.get_text(), text.get_window_extent()) for text in labels_of(figure)]
        assert schemes[-1] in dict(boxes)
        assert not [
            (a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)
        ]
        page = figure.bbox.padded(1)
        assert not [
            a for a, box in boxes if not (page.contains(*box.p0) and page.contains(*box.p1))
        ]
