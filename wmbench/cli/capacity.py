"""`wmbench capacity`."""

from typing import Annotated

import typer

from wmbench.cli import options
from wmbench.cli.console import PluginFiles
from wmbench.errors import InputError
from wmbench.limits import MAX_BITS


def capacity(
    context: typer.Context,
    schemes: options.Schemes = None,
    match_rate: Annotated[
        float, typer.Option("--match-rate", "--target", metavar="X", help="The rate to reach.")
    ] = 0.95,
    attacks: Annotated[
        str | None, typer.Option("--attack", "--attacks", metavar="NAME", help="[default: none]")
    ] = None,
    step: Annotated[int, typer.Option(metavar="N", help="Try multiples of N bits.")] = 1,
    max_bits: Annotated[int, typer.Option(metavar="N", help="Try no longer message.")] = MAX_BITS,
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
    """Find the longest message that each scheme carries at a match rate."""
    from wmbench.cli.running import request_from, running
    from wmbench.report.tables.capacities import render_capacities
    from wmbench.run.capacity import METRICS, search

    if not 0 < match_rate <= 1:
        raise InputError(f"--match-rate is a share such as 0.95, not {match_rate:g}")
    if not 1 <= step <= max_bits <= MAX_BITS:
        raise InputError(f"--step and --max-bits run from 1 to {MAX_BITS}, with --step the lesser")
    request = request_from(context.params).model_copy(update={"metrics": METRICS, "paper": None})
    lists = request.model_dump(include={"attacks", "tokens", "model", "dataset", "decoding"})
    if several := [name for name, values in lists.items() if len(values) > 1]:
        raise InputError(f"capacity takes one value for --{several[0]}; run it once for each")
    lengths = range(step, max_bits + 1, step)
    with running(request, context.params) as experiments:
        [findings] = [search(each, request, lengths, match_rate) for each in experiments]
    print(render_capacities(findings, match_rate, request.attacks[0], request.format))
    if findings.table.failed:
        raise typer.Exit(1)
