"""Marking each request of a vLLM server with its own message, from a key file."""

import hashlib
import os
import secrets
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any

from wmbench.errors import InputError, Unfit
from wmbench.generation.decoding import Decoding
from wmbench.generation.serving import Answer
from wmbench.interfaces.scheme import Scheme
from wmbench.marking.embedding import parse_message
from wmbench.marking.keyfile import KeyFile
from wmbench.marking.served import served_scheme, try_serving
from wmbench.vllm.reasoning import reasoning_tags
from wmbench.vllm.runners import Processor

KEY, MESSAGE = "WMBENCH_KEY", "wmbench_message"
_STAMP = "wmbench_request"
"""An extra argument that each marked request gets on arrival: a random string, ":" and `n`."""


class WatermarkProcessor(Processor):
    """Marks the requests that carry `wmbench_message`, under the key file in WMBENCH_KEY."""

    def __init__(self, vllm_config: Any, *others: Any) -> None:
        super().__init__(vllm_config, *others)
        if vllm_config.speculative_config:
            raise InputError("wmbench marks one token at a time; switch off speculative decoding")
        if vllm_config.watermark_config:
            raise InputError(
                "vLLM's own watermark would choose the tokens after wmbench, so that each mark "
                "erases or weakens the other; leave out --watermark-config"
            )
        model = vllm_config.model_config
        self._scheme = served_scheme(_key(), model.tokenizer, model.trust_remote_code)
        try_serving(self._scheme)
        self.tags = reasoning_tags(vllm_config, self._scheme.bench.tokenizer)
        self._numbers = count()

    @classmethod
    def validate_params(cls, sampling_params: Any) -> None:
        """Runs where requests arrive. An InputError fails that request alone, with status 400."""
        params = sampling_params
        # Beam search drops the message, and asks for one token at a time in just this way.
        if params.max_tokens == 1 and params.logprobs and not params.detokenize:
            raise InputError("wmbench cannot mark beam search; leave out use_beam_search")
        if _message(params, _key().bits) is not None:
            scheme = _key().unbound_scheme()
            try:
                scheme.check_decoding(_decoding(params))
            except Unfit as unfit:
                raise InputError(f"{scheme.name} needs a temperature above 0: {unfit}") from None
            # The random stamp seeds the sampling noise. It is drawn on arrival, so that replicas
            # get different noise while all GPUs of a split model, which each sample for themselves,
            # get the same.
            stamp = f"{secrets.token_hex(16)}:{params.n}"
            params.extra_args = params.extra_args | {_STAMP: stamp}

    def answer_for(self, params: Any) -> Answer | None:
        scheme: Scheme = self._scheme
        if (message := _message(params, scheme.bits)) is None:
            return None
        checked = scheme.check_messages([message])[0]
        return Answer(scheme, checked, _decoding(params), self._seed(params))

    def _seed(self, params: Any) -> int:
        if params.seed is not None:
            return int(params.seed) % (1 << 64)
        stamp = str(params.extra_args.get(_STAMP))
        if not stamp.endswith(":1"):  # A request's several answers all bear its stamp.
            stamp += f":{next(self._numbers)}"
        return int.from_bytes(hashlib.sha256(stamp.encode()).digest()[:8])


def _key() -> KeyFile:
    if not os.environ.get(KEY):
        raise InputError(f"set {KEY} to the path of a file from wmbench keygen")
    return _loaded(os.environ[KEY])


@cache
def _loaded(path: str) -> KeyFile:
    return KeyFile.load(Path(path))


def _message(params: Any, bits: int) -> int | None:
    given = params.extra_args or {}
    ours = (name for name in given if name.lower().startswith("wmbench"))
    if misspelt := [name for name in ours if name not in (MESSAGE, _STAMP)]:
        raise InputError(f"{misspelt[0][:80]!r} is unknown; the message goes in {MESSAGE}")
    if MESSAGE not in given:
        return None
    if type(given[MESSAGE]) is int and abs(given[MESSAGE]) >> 63:
        raise InputError(f"vLLM cannot pass on so large a number; give {MESSAGE} as a string")
    return parse_message(str(given[MESSAGE]), bits)


def _decoding(params: Any) -> Decoding:
    if not params.temperature:
        return Decoding(method="greedy")
    top_k = params.top_k if params.top_k > 0 else None
    return Decoding.checked(temperature=params.temperature, top_p=params.top_p, top_k=top_k)
