"""The finished figures of one run folder: all that tables, plots and regression checks read."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from wmbench.interfaces.metric import Direction, Unit
from wmbench.maths.intervals import Estimate
from wmbench.results.paper import Paper
from wmbench.results.setting import Setting as Setting

CostMetric = Literal["perplexity", "stepwise_cost"]
ACCUSATIONS = ("framed", "traced", "innocent", "no_claim")
"""The metrics of which user is named. If an attack failed, they use the original text."""


class Column(BaseModel):
    """What a report must know about a metric, so that it need not load the plugin."""

    better: Direction
    unit: Unit
    identity: str = ""
    """A hash of the metric's parameters, source and oracle."""


class Measurement(Estimate):
    """A cell of the table, with the scores behind it."""

    scores: list[float | None]
    """Each sample's score in order, or None for an unscored sample. Paired tests use this index."""


class Example(BaseModel):
    """A sample marked text, split into pieces so that its green tokens can be shown."""

    prompt: str
    message: str
    """In hexadecimal."""
    pieces: list[tuple[str, bool]]
    """Each piece, and whether it is green."""


CLEANED = " (cleaned)"
"""The suffix of an attack's name, if a folder holds rows both with and without --clean."""


class CellName(BaseModel):
    """What identifies a row of the table. `scheme` and `attack` are as the user typed them."""

    scheme: str
    bits: int
    tokens: int
    attack: str = "none"


class Row(CellName):
    samples: int = Field(ge=1)
    unattacked: int = Field(default=0, ge=0)
    """How many samples the attack gave no usable text for. They are not scored as attacked."""
    plugin: str
    """The scheme's bare name."""
    parameters: dict[str, Any] = {}
    """All of the scheme's parameters, defaults and --delta included."""
    metrics: dict[str, Measurement | None]
    """Each metric's result, by its spec as typed. None where the metric does not apply."""
    examples: list[Example] = []
    texts: str = Field(default="", exclude=True)
    """A hash of the texts behind the row, by which they are found in the folder."""
    contents: str = Field(default="", exclude=True)
    """A hash of the texts' contents, which reveals later edits. Releases 1 and 2 kept none."""


class Skipped(CellName):
    reason: str


class Failed(CellName):
    error: str
    traceback: str
    """The path of the file that holds the traceback."""


class Reference(BaseModel):
    """Figures for text that carries no watermark."""

    source: Literal["unmarked", "human"]
    tokens: int
    samples: int
    metrics: dict[str, Measurement | None]


class Sweeps(BaseModel):
    """What `frontier` tried, and the costs at which it was asked to compare."""

    costs: list[Annotated[float, Field(gt=0, allow_inf_nan=False)]] = Field(min_length=1)
    points: dict[str, dict[str, float]]
    """For each scheme as it was typed, the strength of each of its rows, by the row's name."""
    provenance: dict[str, str] = {}
    """Each scheme's declared `provenance`, such as being a reconstruction."""
    cost_metric: CostMetric = "perplexity"
    unfinished: list[str] = []
    """The schemes whose sweep may need more strengths, because its run has not ended."""

    def then(self, newer: "Sweeps") -> "Sweeps":
        both = {name: self.points.get(name, {}) | points for name, points in newer.points.items()}
        unfinished = [name for name in self.unfinished if name not in newer.points]
        gathered = {
            "points": self.points | both,
            "provenance": self.provenance | newer.provenance,
            "unfinished": unfinished + newer.unfinished,
        }
        return newer.model_copy(update=gathered)


class Comparison(BaseModel):
    """The results for one setting."""

    format: Literal[1] = 1
    setting: Setting
    identity: str = ""
    """The hash of the setting that names the folder's prompts."""
    files: dict[str, str] = {}
    """Fingerprints of the model and the data set, if they are local files."""
    oracle: str | None = None
    """None means that the generating model judged its own texts."""
    delta: float | None = None
    """The --delta that all rows share, if there was one."""
    clean: bool = False
    """Whether all texts were cleaned before extraction."""
    hardware: list[str] = []
    """The devices and precisions that made the texts."""
    versions: dict[str, str] = {}
    """The versions of the packages and models that were used by any run into the folder."""
    columns: dict[str, Column]
    rows: list[Row] = []
    skipped: list[Skipped] = []
    failed: list[Failed] = []
    references: list[Reference] = []
    notes: list[str] = []
    paper: Paper | None = None
    sweeps: Sweeps | None = None
    labels: dict[str, str] = {}
    """What `report --label` calls a scheme, an attack or a metric."""

    def unfinished_sweeps(self) -> list[str]:
        """The schemes among these rows whose sweep was stopped before its end."""
        if not self.sweeps:
            return []
        shown, points = {row.scheme for row in self.rows}, self.sweeps.points
        return [name for name in self.sweeps.unfinished if shown & points.get(name, {}).keys()]
