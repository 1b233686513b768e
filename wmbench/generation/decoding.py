"""How the next token is chosen."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from wmbench.errors import InputError

Method = Literal["nucleus", "multinomial", "greedy"]
Stop = Literal["length", "natural"]
""""length" never samples end-of-text, and "natural" lets the model end its text."""


class Decoding(BaseModel):
    """How tokens are sampled from the logits, as `bench.decoding` gives it.

    Attributes:
        method: "nucleus", "multinomial" or "greedy".
        temperature: Divides the logits.
        top_p: Keeps the likeliest tokens that together hold this much probability.
        top_k: Keeps only so many of the likeliest tokens, or all if None. It applies before top-p.
    """

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    method: Method
    temperature: float = Field(default=1.0, gt=0)
    top_p: float = Field(default=1.0, gt=0, le=1)
    top_k: int | None = Field(default=None, ge=1)

    @classmethod
    def checked(
        cls,
        method: str = "nucleus",
        *,
        temperature: float = 1.0,
        top_p: float = 0.95,
        top_k: int | None = None,
    ) -> Self:
        """Make a decoding from a user's values, or raise `InputError` if one is out of range.

        Args:
            method: "nucleus", "multinomial" or "greedy".
            temperature: A number above 0.
            top_p: A number above 0 and up to 1. Only "nucleus" uses it.
            top_k: A number of tokens. None or 0 keeps all tokens.

        Returns:
            The decoding. Settings that the method ignores are reset, so that decodings which sample
            alike compare equal.
        """
        given = {"temperature": temperature, "top_p": top_p, "top_k": top_k or None}
        try:
            decoding = cls.model_validate({"method": method, **given})
        except ValidationError as error:
            problem = error.errors()[0]
            name = str(problem["loc"][0]).replace("method", "decoding")
            raise InputError(f"{name} cannot be {problem['input']!r}: {problem['msg']}") from None
        if decoding.method == "greedy":
            return cls(method="greedy")
        return decoding if method == "nucleus" else decoding.model_copy(update={"top_p": 1.0})

    def __str__(self) -> str:
        parts = [f"nucleus {self.top_p:g}" if self.method == "nucleus" else self.method]
        if self.top_k:
            parts.append(f"top-k {self.top_k}")
        if self.temperature != 1:
            parts.append(f"temperature {self.temperature:g}")
        return ", ".join(parts)
