"""Published figures, which a config can put beside the measured ones."""

from pydantic import BaseModel, ConfigDict


class PaperFigure(BaseModel):
    """A published figure, to show beside the measured one of the same scheme, bits and attack."""

    model_config = ConfigDict(extra="forbid", defer_build=True)

    scheme: str
    bits: int
    attack: str = "none"
    metric: str
    value: float
    remark: str = ""
    """Such as "estimated" or "about"."""


class Paper(BaseModel):
    """What a publication reports for an experiment."""

    model_config = ConfigDict(extra="forbid", defer_build=True)

    source: str
    model: str
    setting: str = ""
    figures: list[PaperFigure] = []
    claims: list[str] = []
    """Results that the paper gives only in words."""
