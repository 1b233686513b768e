from types import SimpleNamespace

import pytest

from wmbench.run.capacity import find_capacity


@pytest.mark.parametrize("truth", [0, 1, 20, 32, 33, 100, 255, 256])
@pytest.mark.parametrize("multiple", [1, 8])
def test_the_search_finds_the_edge_in_few_tries(truth, multiple):
    tried = []

    def measure(bits):
        if bits % multiple:
            return None
        tried.append(bits)
        return SimpleNamespace(bits=bits)

    found = find_capacity(range(1, 257), measure, lambda row: row.bits <= truth)
    longest = truth - truth % multiple
    assert (found.best.bits if found.best else 0) == longest
    assert (found.beyond.bits if found.beyond else 256 + multiple) == longest + multiple
    assert len(tried) <= 12


def test_the_command_agrees_with_compare(command, compare, tiny_flags, plugin):
    flags = [*tiny_flags, "--plugin", plugin, "--schemes=yoo,coin", "--max-bits=40"]
    yoo, coin = command("capacity", *flags).json["rows"]
    assert yoo["bits_per_token"] == yoo["bits"] / 40
    rates = compare("--schemes=yoo", f"--bits={yoo['bits']},{yoo['bits'] + 1}").values("match_rate")
    assert rates[0] >= 0.95 > rates[1]
    assert coin["bits"] == 1
    assert "it carries one bit" in coin["limit"]
    attacked = command("capacity", *flags, "--attack=truncation:rate=0.8").json["rows"][0]
    assert attacked["bits"] < yoo["bits"]
    for format in ("table", "markdown", "latex", "csv"):
        assert "perplexity" in command("capacity", *flags, "--format", format).out


def test_a_scheme_that_never_ran_has_no_figure_and_an_attack_shows_its_edits(command, tiny_flags):
    flags = ["--schemes=bimark,yoo", "--decoding=greedy", "--max-bits=1", "--attack=deletion"]
    bimark, _ = command("capacity", *tiny_flags, *flags).json["rows"]
    assert (bimark["bits"], bimark["bits_per_token"]) == (None, None)
    assert bimark["limit"].startswith("skipped")
    assert "edit rate" in command("capacity", *tiny_flags, *flags, "--format=table").out
