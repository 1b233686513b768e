"""`wmbench compare`."""

from typing import Annotated

import typer

from wmbench.cli import options
from wmbench.cli.console import PluginFiles

_METRICS = "[default: match_rate,bit_accuracy,extraction_time,perplexity]"


def compare(
    context: typer.Context,
    schemes: options.Schemes = None,
    bits: Annotated[str | None, options.flag("LIST", "Lengths of message. [default: 20]")] = None,
    attacks: Annotated[str | None, options.flag("LIST", "Chain with +. [default: none]")] = None,
    metrics: Annotated[str | None, options.flag("LIST", _METRICS)] = None,
    model: options.Model = None,
    oracle: options.Oracle = None,
    dataset: options.Dataset = None,
    field: options.Field = None,
    samples: options.Samples = None,
    tokens: options.Tokens = None,
    prompt_tokens: options.PromptTokens = None,
    chat: options.Chat = None,
    keys: options.Keys = None,
    stop: options.Stop = None,
    delta: options.Delta = None,
    seed: options.Seed = None,
    decoding: options.Decoding = None,
    temperature: options.Temperature = None,
    top_p: options.TopP = None,
    top_k: options.TopK = None,
    clean: options.Clean = None,
    device: options.Device = None,
    dtype: options.Dtype = None,
    batch_size: options.BatchSize = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    config: options.Config = None,
    out: options.Out = None,
    format: options.Format = None,
    plugin: PluginFiles = None,
    trust_remote_code: options.TrustRemoteCode = False,
) -> None:
    """Mark texts with each scheme, read them back, and print the table."""
    from wmbench.cli.running import request_from, running
    from wmbench.report.tables.formats import render

    request = request_from(context.params)
    with running(request, context.params) as experiments:
        comparisons = [experiment.run(request.schemes, request.bits) for experiment in experiments]
    print(render(comparisons, request.format))
    if any(comparison.failed for comparison in comparisons):
        raise typer.Exit(1)
