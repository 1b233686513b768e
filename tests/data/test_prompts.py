import re
from itertools import count

import pytest

from wmbench import InputError, Passage
from wmbench.data import prompts
from wmbench.data.prompts import Prompt, select_prompts
from wmbench.data.sources import Source, open_source
from wmbench.plugins.registry import installed


class Words:
    """One token for each word and each mark, with the space before it."""

    def encode(self, text):
        return re.findall(r"\s*(?:\w+|\S)", text)

    def decode(self, ids, after=()):
        return "".join(ids)


class Bytes:
    def encode(self, text):
        return list(text.encode())

    def decode(self, ids, after=()):
        return bytes(ids).decode(errors="replace")


def words(label, number):
    return " ".join(f"{label}x{index}" for index in range(number))


def select(rows, samples, tokenizer=None, tokens=10, prompt_tokens=None, seed=0):
    source = rows if isinstance(rows, Source) else Source("rows", lambda: iter(rows), "")
    lengths = {"tokens": tokens, "prompt_tokens": prompt_tokens}
    return select_prompts(source, tokenizer or Words(), samples=samples, seed=seed, **lengths)


ROWS = [Passage(text=words(label, 70)) for label in range(30)]


@pytest.mark.parametrize("word", ["a", "a" * 40])
@pytest.mark.parametrize(("prompt_tokens", "split"), [(None, 50), (7, 7)])
def test_running_text_is_cut_as_if_tokenised_whole(word, prompt_tokens, split):
    text = words(word, 2000)
    ids = Words().encode(text)
    selection = select([Passage(text=text)], 1, prompt_tokens=prompt_tokens)
    assert selection.prompts == [Prompt("".join(ids[:split]), "".join(ids[split : split + 10]))]
    assert selection.notes == []


def test_a_ready_prompt_is_kept_whole_or_by_its_end():
    rows = [Passage(prompt=words("p", 900), text="\n\n" + words("h", 20))]
    assert select(rows, 1).prompts == [Prompt(words("p", 900), "\n\n" + words("h", 10))]
    assert select(rows, 1, prompt_tokens=2).prompts[0].prompt == " px898 px899"


def test_no_cut_splits_a_character():
    rows = [Passage(text="日本語" * 20)]
    assert select(rows, 1, Bytes(), prompt_tokens=7).prompts == [Prompt("日本", "語日本")]
    rows = [Passage(prompt="日本語", text="日本語日本語")]
    assert select(rows, 1, Bytes(), prompt_tokens=7).prompts == [Prompt("本語", "日本語")]


@pytest.mark.parametrize("pool", [4, 4096])
def test_more_samples_extend_the_list_and_the_seed_orders_it(monkeypatch, pool):
    monkeypatch.setattr(prompts, "POOL_ROWS", pool)
    whole = select(ROWS, 30).prompts
    assert all(select(ROWS, samples).prompts == whole[:samples] for samples in (1, 7, 29))
    other = select(ROWS, 30, seed=1).prompts
    assert other != whole
    assert set(other) == set(whole)


def test_the_order_is_frozen():
    assert [int(it.prompt.split("x")[0]) for it in select(ROWS, 6).prompts] == [12, 0, 6, 28, 2, 8]


def test_an_endless_source_is_not_read_to_its_end():
    endless = Source("rows", lambda: (Passage(prompt=str(n), text="a " * 10) for n in count()), "")
    assert select(endless, 3).notes == ["rows: the prompts are drawn from its first 4098 rows"]


def test_an_endless_run_of_useless_rows_is_given_up(monkeypatch):
    monkeypatch.setattr(prompts, "MAX_SKIPPED_ROWS", 50)
    with pytest.raises(InputError, match="limit of 50 skips"):
        select(Source("rows", lambda: (Passage() for _ in count()), ""), 1)


def test_skipped_rows_are_counted():
    rows = [*ROWS[:3], Passage(), Passage(text=" "), Passage(text=words("s", 59)), ROWS[0]]
    counts = "of 7 rows read, skipped 2 empty, 1 too short (under 60 tokens), 1 duplicate"
    assert select(rows, 1).notes == [f"rows: {counts}"]
    with pytest.raises(InputError, match=r"has 3 usable rows, fewer than the 4 .*--samples 3"):
        select(rows, 4)


def test_rows_that_give_the_same_prompt_are_duplicates():
    with pytest.raises(InputError, match=r"1 usable row, .*1 duplicate"):
        select([Passage(text=words("a", 70)), Passage(text=words("a", 80))], 2)


def test_missing_and_short_human_text_is_pointed_out():
    assert select([Passage(prompt="a"), Passage(prompt="b", text=" c")], 2).notes == [
        "rows: 1 of 2 prompts have no human continuation",
        "rows: 1 of 1 human continuations are under 10 tokens",
    ]


def test_pieces_are_joined_only_when_they_continue_and_are_short():
    marked = "d, " * 30
    rows = [
        Passage(text=words("a", 40)),
        Passage(text=words("b", 40)),
        Passage(text=words("c", 40), continues=True),
        Passage(text=marked, continues=True),
        Passage(text=words("e", 40), continues=True),
    ]
    selection = select(rows, 2)
    expected = {f"{words('b', 40)} {words('c', 10)}", marked[:74]}
    assert {it.prompt for it in selection.prompts} == expected
    assert "2 too short" in selection.notes[1]


def test_the_built_in_prose_serves_long_texts_too():
    selection = select(open_source("prose", None, installed()), 8, tokens=2000)
    assert {len(Words().encode(it.human)) for it in selection.prompts} == {2000}


@pytest.mark.model
def test_a_real_tokenizer_keeps_special_tokens_as_text():
    from transformers import AutoTokenizer

    from wmbench.models.tokenizer import Tokenizer

    tokenizer = Tokenizer(AutoTokenizer.from_pretrained("distilbert/distilgpt2"))
    text = "It said <|endoftext|> and went on , as it does . " * 20
    (prompt,) = select([Passage(text=text)], 1, tokenizer).prompts
    assert text.startswith(prompt.prompt + prompt.human)
    assert len(tokenizer.encode(prompt.prompt)) == 50
    assert tokenizer.pretrained.eos_token_id not in tokenizer.encode_prompt(prompt.prompt)
