"""The errors that users are meant to see."""

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The input was wrong. The message names the cause and the remedy.

    A plugin raises it for a parameter or a file that the user must correct. A command then prints
    the message without a traceback, and exits with status 2.
    """


class Unfit(InputError):
    """A valid plugin does not apply here, such as a scheme whose message is too long.

    A comparison skips the row, shows the message as the reason, and goes on with the other rows.
    """


class PluginError(RuntimeError):
    """A plugin did not load, or broke its interface. The exit status is 1."""


@contextmanager
def blaming(plugin: str) -> Iterator[None]:
    """Turn an exception into a `PluginError` that names the plugin. An `InputError` passes."""
    try:
        yield
    except (InputError, PluginError):
        raise
    except Exception as error:
        raise PluginError(f"the plugin {plugin} broke: {first_line(error)}") from error


def unknown_name(kind: str, name: str, known: Iterable[str]) -> InputError:
    """An error that offers the nearest valid names, or all of them when none is near."""
    names = sorted(known)
    nearest = difflib.get_close_matches(name.lower(), names, n=3, cutoff=0.6)
    if nearest:
        return InputError(f"unknown {kind} {name!r}; did you mean {' or '.join(nearest)}?")
    advice = f"choose from {', '.join(names)}" if names else "there are none"
    return InputError(f"unknown {kind} {name!r}; {advice}")


def first_line(error: BaseException) -> str:
    """An exception's type and the first line of its message, to quote in a message of ours."""
    lines = str(error).strip().splitlines()
    return f"{type(error).__name__}: {lines[0]}" if lines else type(error).__name__


def is_out_of_memory(error: BaseException) -> bool:
    # On a CPU and on Apple's GPU, torch raises a plain RuntimeError.
    signs = ("out of memory", "can't allocate memory", "not enough memory")
    return isinstance(error, MemoryError) or (
        isinstance(error, RuntimeError) and any(sign in str(error).lower() for sign in signs)
    )
