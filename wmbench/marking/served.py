"""A key's scheme inside a server, where it has the tokenizer and no model of its own."""

from typing import Any, NoReturn

from wmbench.errors import InputError, Unfit
from wmbench.generation.decoding import Decoding
from wmbench.interfaces.scheme import Scheme
from wmbench.marking.keyfile import KeyFile
from wmbench.models.workbench import Workbench
from wmbench.plugins.registry import installed

_TRIAL_TOKENS = 160


class _ModelFreeBench(Workbench):
    def language_model(self, *arguments: Any, **options: Any) -> NoReturn:
        raise Unfit("it runs a model of its own at every token, for which a server has no room")

    pretrained = language_model


def served_scheme(key: KeyFile, tokenizer: str, trust_remote_code: bool) -> Scheme:
    """Bind a key's scheme to a server's tokenizer, which must match the key's tokenizer."""
    return key.bound_scheme(
        installed(), _ModelFreeBench(tokenizer, trust_remote_code=trust_remote_code)
    )


def try_serving(scheme: Scheme) -> None:
    """Mark one made-up answer, so that an unfit scheme fails when the server starts."""
    import torch

    from wmbench.generation.serving import Answer, mark_batch

    answer = Answer(scheme, scheme.check_messages([0])[0], Decoding.checked(top_k=8), seed=0)
    generator = torch.Generator().manual_seed(0)
    try:
        for _ in range(min(scheme.length, _TRIAL_TOKENS)):
            logits = torch.randn(1, scheme.bench.tokenizer.size, generator=generator, device="cpu")
            answer.tokens.append(int(mark_batch(logits.float(), {0: answer}).argmax()))
    except Unfit as unfit:
        raise InputError(f"{scheme.name} cannot be served: {unfit}") from None
