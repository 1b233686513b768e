"""A chat model behind an OpenAI-compatible endpoint, whose answers are stored call by call."""

import json
import os
import re
import uuid
from collections.abc import Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from wmbench.errors import InputError, first_line
from wmbench.maths.digest import digest

API_KEY, PARALLEL_CALLS = "OPENAI_API_KEY", "WMBENCH_PARALLEL_CALLS"
_FORMAT, _RETRIES, _MOST_PARALLEL_CALLS = 1, 6, 1024
_SHORTEST_SECRET = 8
"""A shorter key is a placeholder such as EMPTY, and hiding it would damage ordinary words."""
_REASONING = re.compile(r"\A.*</think>", re.DOTALL)
_REMEDIES = {
    401: f"put its API key in {API_KEY}",
    403: f"check the API key in {API_KEY}",
    404: "check the model's name, and that the endpoint ends as the server's does, often in /v1",
}


class EndpointError(RuntimeError):
    """A call failed even after any retries. The table's row fails, and the next run asks again."""


class Answer(NamedTuple):
    text: str
    """The answer without any reasoning. It is empty if the model refused."""
    is_whole: bool
    """False if the server cut the answer off at its length limit."""


class Endpoint:
    """Asks a chat model on a server. An attack or a metric gets one from `open_endpoint`.

    Args:
        url: The server's base address, such as "http://127.0.0.1:8000/v1".
        model: The model's name on that server.
        store: The folder that keeps each answer as it arrives, or None to keep nothing.
    """

    def __init__(self, url: str, model: str, store: Path | None = None) -> None:
        check_endpoint(url)
        self._url, self._model, self._store = url.rstrip("/"), model, store

    def ask(self, prompts: Sequence[str], seeds: Sequence[int], temperature: float) -> list[Answer]:
        """Send each prompt as a user's turn. Calls run in parallel, and stored answers are reused.

        Args:
            prompts: The text of each call.
            seeds: A seed below 2^31 for each prompt. The same prompt with another seed is a new
                call.
            temperature: The temperature at which the server samples.

        Returns:
            An answer for each prompt, in order. Its `text` has no reasoning, and is empty if the
            model refused. Its `is_whole` is False if the server cut it off.
        """
        calls = [
            {
                "model": self._model,
                "messages": [{"role": "user", "content": prompt}],
                "temperature": temperature,
                "seed": seed,
            }
            for prompt, seed in zip(prompts, seeds, strict=True)
        ]
        names = [digest(self._url, call, size=32) for call in calls]
        answers = {name: answer for name in set(names) if (answer := self._stored(name))}
        missing = {name: it for name, it in zip(names, calls, strict=True) if name not in answers}
        answers |= self._call_all(missing) if missing else {}
        return [answers[name] for name in names]

    def _call_all(self, calls: dict[str, dict[str, Any]]) -> dict[str, Answer]:
        with self._client() as client, ThreadPoolExecutor(_parallel_calls()) as pool:
            futures = {name: pool.submit(self._call, client, name, calls[name]) for name in calls}
            try:
                for future in wait(futures.values(), return_when=FIRST_EXCEPTION).done:
                    future.result()
            finally:
                # Calls that have begun are paid for, so they are allowed to finish and be stored.
                pool.shutdown(cancel_futures=True)
        return {name: future.result() for name, future in futures.items()}

    def _client(self) -> Any:
        check_client()
        import openai

        is_local = urlsplit(self._url).hostname in ("127.0.0.1", "::1", "localhost")
        # A redirect would send the texts to a server that the user never named.
        http = openai.DefaultHttpxClient(follow_redirects=False, trust_env=not is_local)
        return openai.OpenAI(
            base_url=self._url, api_key=_api_key() or "none", max_retries=_RETRIES, http_client=http
        )

    def _call(self, client: Any, name: str, call: dict[str, Any]) -> Answer:
        import openai

        try:
            reply = client.chat.completions.with_raw_response.create(**call)
        except openai.OpenAIError as error:
            # The original error is not chained, since a server may quote the API key in it.
            raise self._explained(error) from None
        try:
            choice = json.loads(reply.content)["choices"][0]
            text = without_api_key(_REASONING.sub("", choice["message"].get("content") or ""))
            answer = Answer(text.strip(), choice.get("finish_reason") != "length")
        except (ValueError, LookupError, TypeError, AttributeError):
            raise EndpointError(f"{self._url} answered with no chat completion") from None
        self._keep(name, answer)
        return answer

    def _explained(self, error: Exception) -> Exception:
        import openai

        status = getattr(error, "status_code", 0)
        said = f"{self._url} gave {without_api_key(first_line(error))[:300]}"
        if status in _REMEDIES:
            return InputError(f"{said}; {_REMEDIES[status]}")
        if 300 <= status < 400:
            return InputError(f"{self._url} redirects elsewhere; name the final address")
        if type(error) is openai.APIConnectionError:
            return InputError(
                f"cannot reach the endpoint {self._url}; its answers so far are kept, and the same "
                "command goes on from there"
            )
        return EndpointError(said)

    def _stored(self, name: str) -> Answer | None:
        """A call's stored answer, or None if it was never made or its file is damaged."""
        if self._store is None:
            return None
        try:
            kept = json.loads((self._store / f"{name}.json").read_bytes())
            answer = Answer(kept["text"], kept["is_whole"])
            return answer if kept["check"] == digest(_FORMAT, name, answer) else None
        except (FileNotFoundError, ValueError, LookupError, TypeError, RecursionError):
            return None

    def _keep(self, name: str, answer: Answer) -> None:
        if self._store is None:
            return
        kept = {"format": _FORMAT, **answer._asdict(), "check": digest(_FORMAT, name, answer)}
        draft = self._store / f".{uuid.uuid4().hex}.partial"
        try:
            self._store.mkdir(parents=True, exist_ok=True)
            draft.write_text(json.dumps(kept) + "\n", encoding="ascii")
            draft.replace(self._store / f"{name}.json")
        except OSError as error:
            raise InputError(f"cannot write to {self._store}: {error.strerror}") from None


def check_endpoint(url: str) -> None:
    """Refuse an invalid or unsafe URL. The error does not quote it, since it may hold a key."""
    try:
        parts = urlsplit(url)
        is_valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        is_valid = False
    if not is_valid or not url.isprintable():
        raise InputError("an endpoint is an address such as http://127.0.0.1:8000/v1")
    if "@" in parts.netloc or parts.query or parts.fragment or without_api_key(url) != url:
        raise InputError(
            "an endpoint's address is shown in tables and stored, so it cannot hold a password, a "
            f"query or a key; put the API key in {API_KEY}"
        )


def check_client() -> None:
    """Raise InputError if openai is missing, or an environment variable for it is not valid."""
    if not find_spec("openai"):
        raise InputError("an endpoint needs openai: in a clone, run pip install '.[endpoints]'")
    if not re.fullmatch(r"[!-~]*", _api_key()):
        raise InputError(f"{API_KEY} holds a space or a character that no API key has")
    _parallel_calls()


def without_api_key(text: str) -> str:
    """The text, with every occurrence of the API key replaced by its variable's name."""
    key = _api_key()
    return text.replace(key, f"${API_KEY}") if len(key) >= _SHORTEST_SECRET else text


def _api_key() -> str:
    return os.environ.get(API_KEY, "").strip()


def _parallel_calls() -> int:
    given = os.environ.get(PARALLEL_CALLS, "").strip() or "8"
    if not (re.fullmatch("[0-9]{1,4}", given) and 1 <= int(given) <= _MOST_PARALLEL_CALLS):
        raise InputError(f"{PARALLEL_CALLS} runs from 1 to {_MOST_PARALLEL_CALLS}, not {given!r}")
    return int(given)
