"""What `compare` and `capacity` do around a run."""

import sys
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from wmbench.cli.console import load_plugins, say
from wmbench.cli.progress import ProgressDisplay
from wmbench.run.asking.config import build_request
from wmbench.run.asking.request import Request
from wmbench.run.experiment import Experiment
from wmbench.run.settings import experiments


def request_from(flags: Mapping[str, Any]) -> Request:
    given = {name: flags[name] for name in Request.model_fields if flags.get(name) is not None}
    return build_request(flags["config"], given)


@contextmanager
def running(request: Request, flags: Mapping[str, Any]) -> Iterator[Iterator[Experiment]]:
    """The request's experiments. Whatever a plugin prints meanwhile goes to standard error."""
    try:
        with redirect_stdout(sys.stderr), closing(ProgressDisplay()) as progress:
            registry = load_plugins([Path(file) for file in flags["plugin"] or ()])
            trust = flags["trust_remote_code"]
            with closing(experiments(request, registry, progress, trust)) as each:
                yield each
    except KeyboardInterrupt:
        say("interrupted; finished batches are kept, and the same command goes on from there")
        raise
