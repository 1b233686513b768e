"""What plugins have in a replay: the tokenizer, and no model."""

from collections.abc import Sequence
from typing import Any, NoReturn, Self

from wmbench.errors import InputError, Unfit
from wmbench.models.tokenizer import Tokenizer
from wmbench.models.workbench import Workbench
from wmbench.run.recording.file import Header


class Spelt(str):
    """A replayed text, which keeps the token ids from which it was decoded.

    Its tokens were chosen in the context of another text, so it is not readable prose, and
    tokenising it again would change many of them.
    """

    ids: list[int]

    @classmethod
    def of(cls, text: str, ids: Sequence[int]) -> Self:
        spelt = cls(text)
        spelt.ids = list(ids)
        return spelt


class _KeepingTokenizer(Tokenizer):
    """A tokenizer that encodes a text which it decoded back to exactly the same ids."""

    def decode(self, ids: Sequence[int], after: Sequence[int] = ()) -> str:
        return Spelt.of(super().decode(ids, after), ids)

    def encode_continuation(self, text: str) -> list[int]:
        return list(text.ids) if isinstance(text, Spelt) else super().encode_continuation(text)


class ReplayBench(Workbench):
    """The bench of a recording's model, whose tokenizer is loaded from `location`."""

    def __init__(self, header: Header, location: str, trust_remote_code: bool) -> None:
        super().__init__(header.setting.model, device="cpu", trust_remote_code=trust_remote_code)
        self._fingerprint, self._location = header.tokenizer, location

    @property
    def has_loaded_tokenizer(self) -> bool:
        # So that special ids never come from the model's own folder, which may be elsewhere.
        return True

    def tokenizer_of(self, name: str) -> Tokenizer:
        if name == self.model_name and name not in self._tokenizers:
            self._tokenizers[name] = self._recorded_tokenizer()
        return super().tokenizer_of(name)

    def config_of(self, name: str) -> Any:
        try:
            return super().config_of(self._location if name == self.model_name else name)
        except InputError:
            raise Unfit(f"it needs the config.json of {name}, which a replay lacks") from None

    def language_model(self, *arguments: Any, **options: Any) -> NoReturn:
        raise Unfit("it runs a model, and a replayed text is not prose that a model could read")

    pretrained = language_model

    def _recorded_tokenizer(self) -> Tokenizer:
        from wmbench.models.loading import load_tokenizer

        try:
            tokenizer = _KeepingTokenizer(load_tokenizer(self._location, self._trust))
        except InputError as error:
            raise InputError(
                f"{error}\nA replay needs the tokenizer of {self.model_name}; --model may name a "
                "folder or another model that has it."
            ) from None
        if tokenizer.fingerprint != self._fingerprint:
            raise InputError(
                f"the recording is for another tokenizer: that of {self.model_name} had the "
                f"fingerprint {self._fingerprint}, and that of {self._location} has "
                f"{tokenizer.fingerprint}; give --model with the same vocabulary"
            )
        return tokenizer
