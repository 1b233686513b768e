"""The finished figures of one run folder: all that tables, plots and regression checks read."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, JsonValue

from wmbench.generation.barring import Rules
from wmbench.generation.decoding import Decoding, Stop
from wmbench.interfaces.metric import Direction, Unit
from wmbench.maths.intervals import Estimate
from wmbench.models.chat import FIXED_DATE, Template

TableFormat = Literal["table", "markdown", "latex", "csv", "json"]
Engine = Literal["transformers", "vllm"]
ACCUSATIONS = ("framed", "traced", "innocent", "no_claim")
"""The metrics of who is named, which count a text even if its attack failed."""


class Setting(BaseModel):
    """What all texts of one folder share."""

    model_config = ConfigDict(frozen=True)

    model: str
    dataset: str
    field: str | None = None
    decoding: Decoding
    tokens: int
    """The generated length. Rows may score shorter prefixes."""
    prompt_tokens: int | None = None
    """None cuts 50 tokens from running text, and keeps a ready prompt whole."""
    chat: bool = False
    seed: int = 0
    dtype: str = "auto"
    keys: int = Field(default=1, ge=1)
    """Sample i is marked under key i mod `keys`."""
    stop: Stop = "length"
    system: str | None = None
    template_vars: dict[str, JsonValue] = {}
    date: str = FIXED_DATE
    """What a chat template takes for today."""
    encoding: str | None = None
    engine: Engine = "transformers"
    min_tokens: int = 0
    no_repeat: int = 0

    @property
    def rules(self) -> Rules:
        return Rules(self.stop, self.min_tokens, self.no_repeat)

    @property
    def template(self) -> Template:
        return Template(self.system, self.template_vars, self.date)


LATER_SETTINGS = {
    name: Setting.model_fields[name].default
    for name in (
        *("keys", "stop", "system", "template_vars", "date", "encoding"),
        *("engine", "min_tokens", "no_repeat"),
    )
}
"""What release 1 did not have, at the values that do as it did."""


class Column(BaseModel):
    """How to read a metric, so that a report needs no plugin."""

    better: Direction
    unit: Unit
    identity: str = ""
    """A hash of the metric's parameters, source and oracle."""


class Measurement(Estimate):
    """A cell of the table, with the scores behind it."""

    scores: list[float | None]
    """One for each sample, in order; None where there is none. Rows pair up by this index."""


class Example(BaseModel):
    """A marked text, in pieces that join up to it."""

    prompt: str
    message: str
    """In hexadecimal."""
    pieces: list[tuple[str, bool]]
    """Each piece, and whether it is green."""


class CellName(BaseModel):
    """A place in the table. `scheme` and `attack` are as the user typed them."""

    scheme: str
    bits: int
    tokens: int
    attack: str = "none"


class Row(CellName):
    samples: int = Field(ge=1)
    unattacked: int = Field(default=0, ge=0)
    """Samples for which the attack gave no usable text. No metric of the attack scores them."""
    plugin: str
    """The scheme's bare name."""
    parameters: dict[str, Any] = {}
    """All of the scheme's parameters, defaults and --delta included."""
    metrics: dict[str, Measurement | None]
    """By the metric as it was typed. None where it does not apply."""
    examples: list[Example] = []
    texts: str = Field(default="", exclude=True)
    """A hash of the texts behind the row, by which they are found in the folder."""


class Skipped(CellName):
    reason: str


class Failed(CellName):
    error: str
    traceback: str
    """The file that holds it."""


class Reference(BaseModel):
    """Figures for text that carries no watermark."""

    source: Literal["unmarked", "human"]
    tokens: int
    samples: int
    metrics: dict[str, Measurement | None]


class PaperFigure(BaseModel):
    """A published figure, to show beside the measured one of the same scheme, bits and attack."""

    model_config = ConfigDict(extra="forbid")

    scheme: str
    bits: int
    attack: str = "none"
    metric: str
    value: float
    remark: str = ""
    """Such as "estimated" or "about"."""


class Paper(BaseModel):
    """What a publication reports for an experiment."""

    model_config = ConfigDict(extra="forbid")

    source: str
    model: str
    setting: str = ""
    figures: list[PaperFigure] = []
    claims: list[str] = []
    """Results that it gives only in words."""


class Sweeps(BaseModel):
    """What `frontier` tried, and the costs at which it was asked to compare."""

    costs: list[float]
    points: dict[str, dict[str, float]]
    """By the scheme as it was typed: the name of each of its rows, with that row's strength."""
    provenance: dict[str, str] = {}
    """What each scheme declares of where its design comes from."""

    def then(self, newer: "Sweeps") -> "Sweeps":
        both = {name: self.points.get(name, {}) | points for name, points in newer.points.items()}
        provenance = self.provenance | newer.provenance
        return Sweeps(costs=newer.costs, points=self.points | both, provenance=provenance)


class Comparison(BaseModel):
    """The results for one setting."""

    format: Literal[1] = 1
    setting: Setting
    files: dict[str, str] = {}
    """Fingerprints of the model and the data set, where they are paths."""
    oracle: str | None = None
    """None means that the generating model judged its own texts."""
    delta: float | None = None
    """The --delta that all rows share, if there was one."""
    clean: bool = False
    """Whether all texts were cleaned before extraction."""
    hardware: list[str] = []
    """The devices and precisions that made the texts."""
    versions: dict[str, str] = {}
    """Of the packages and models of every run into the folder."""
    columns: dict[str, Column]
    rows: list[Row] = []
    skipped: list[Skipped] = []
    failed: list[Failed] = []
    references: list[Reference] = []
    notes: list[str] = []
    paper: Paper | None = None
    sweeps: Sweeps | None = None
