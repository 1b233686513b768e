import json

import pytest
import torch
from transformers import AutoTokenizer, GPT2LMHeadModel

import wmbench

TEMPLATE = """
{%- if demand and messages[0].role != "system" %}{{ raise_exception("a system turn first") }}
{%- endif %}w{{ strftime_now("%j") | int }}
{%- for turn in messages %} {{ {"system": "w901", "user": "w902", "assistant": "w903"}[turn.role] }}
{{ turn.content }}{% endfor %} w903{% if enable_thinking is not false %} w904{% endif %}"""


@pytest.fixture(scope="module")
def chat_model(tiny_model, tmp_path_factory):
    """The tiny model with a template, and with ends that come about every thirtieth token."""
    folder = tmp_path_factory.mktemp("chat-model")
    tokenizer = AutoTokenizer.from_pretrained(tiny_model)
    tokenizer.chat_template = TEMPLATE
    tokenizer.add_special_tokens({"additional_special_tokens": ["<turn>"]})
    tokenizer.save_pretrained(folder)
    with torch.random.fork_rng():
        model = GPT2LMHeadModel.from_pretrained(tiny_model)
        model.resize_token_embeddings(1001, mean_resizing=False)
    model.generation_config.eos_token_id = list(range(960, 1001))
    model.save_pretrained(folder)
    return folder


@pytest.fixture
def run(tiny, chat_model, tmp_path):
    def compare(rows=None, **keywords):
        given = tiny | {
            "model": chat_model,
            "chat": True,
            "schemes": "yoo",
        }
        if rows:
            (data := tmp_path / "rows.jsonl").write_text("\n".join(map(json.dumps, rows)))
            given |= {"dataset": data, "samples": len(rows), "prompt_tokens": None}
        return wmbench.compare(**given | {"metrics": "match_rate"} | keywords)

    return compare


def stored(results, shelf):
    [file] = results.folders[0].glob(f"{shelf}*/*.jsonl")
    return [json.loads(line) for line in file.read_text().splitlines()]


def test_the_template_gets_the_system_prompt_its_variables_and_a_fixed_date(run, tmp_path):
    rows = [{"prompt": "w5"}, {"system": "w7", "prompt": "w5"}]
    plain = run(rows)
    assert sorted(it["prompt_ids"] for it in stored(plain, "prompts/")) == [
        [1, 901, 7, 902, 5, 903],
        [1, 902, 5, 903],
    ]
    given = {"system": "w6", "template_vars": "enable_thinking=True", "date": "2026-02-02"}
    with pytest.raises(wmbench.InputError, match="holds texts for --system unset, not w6"):
        run(rows, **given)
    results = run(rows, **given, out=tmp_path / "other")
    assert sorted(it["prompt_ids"] for it in stored(results, "prompts/")) == [
        [33, 901, system, 902, 5, 903, 904] for system in (6, 7)
    ]
    settings = json.loads(results.table("json"))["settings"]
    assert {name: settings[name] for name in given} == given | {
        "template_vars": {"enable_thinking": True}
    }


@pytest.mark.parametrize(
    "names", [("messages", "role", "content"), ("conversations", "from", "value")]
)
def test_a_conversation_is_the_prompt_up_to_its_last_request(run, names):
    field, role, content = names
    turns = [("user", "w1"), ("assistant", "w2"), ("user", "w3"), ("assistant", "w4 w5")]
    row = {field: [{role: who, content: said} for who, said in turns]}
    results = run([row], metrics="perplexity,entropy")
    [prompt] = stored(results, "prompts/")
    assert prompt["prompt_ids"] == [1, 902, 1, 903, 2, 902, 3, 903]
    assert prompt["human"].split() == ["w4", "w5"]
    [text] = stored(results, "texts/yoo")
    ids = text["prompt_ids"] + text["generated_ids"]
    model = wmbench.Workbench(
        json.loads(results.table("json"))["settings"]["model"], dtype="float32"
    )
    surprisal = model.language_model().surprisal(ids, len(text["prompt_ids"]))
    assert torch.tensor(results.samples()[0]["perplexity"]).log() == pytest.approx(surprisal, 1e-4)


def test_what_the_model_does_not_get_is_said(run):
    table = " ".join(run([{"system": "w7", "prompt": "w5 <turn>"}], chat=False).table().split())
    for note in ("goes unused without --chat", "earlier turns of 1", "special tokens are spelt"):
        assert note in table


def test_a_template_that_refuses_is_quoted(run, performed):
    with pytest.raises(wmbench.InputError, match=r"a system turn first.*--system"):
        run(template_vars={"demand": True})
    assert performed == []


def test_answers_may_end_and_still_count(run, tmp_path):
    class Rivals(wmbench.Metric):
        name = "rivals"
        needs_unmarked = True

        def score(self, trial):
            lengths = [len(text.split()) for text in (trial.text, trial.human, trial.unmarked)]
            return lengths[0] == lengths[1] >= lengths[2]

    forced = run(samples=32, out=tmp_path / "forced")
    assert "forced on to 40 tokens" in forced.table()
    results = run(samples=32, stop="natural", metrics=["match_rate", "distortion", Rivals])
    assert "forced" not in results.table()
    samples = results.samples()
    lengths = [sample["length"] for sample in samples]
    assert min(lengths) == 0 < sum(length == 40 for length in lengths) < 16
    assert all(int(word[1:]) < 960 for sample in samples for word in sample["text"].split())
    assert all(sample["rivals"] == 1 for sample in samples)
    [row] = results.rows()
    assert row["spread"]["match_rate"]["count"] == 32
    assert (
        row["metrics"]["match_rate"]["value"] < forced.rows()[0]["metrics"]["match_rate"]["value"]
    )
    scores = {it.parent.name.split("-")[1]: it for it in tmp_path.glob("run/scores/length-*/*")}
    human, unmarked = (
        [json.loads(line)["scores"] or [0] for line in scores[name].read_text().splitlines()]
        for name in ("human", "unmarked")
    )
    assert human == unmarked


def test_embed_takes_the_same_flags(command, chat_model, tmp_path):
    key = tmp_path / "my.key"
    command("keygen", "--scheme=yoo", "--bits=4", "--model", chat_model, "--out", key)
    embed = ["embed", key, "--message=1", "--prompt=w5", "--seed=1", "--tokens=150"]
    assert "add --chat" in command(*embed, "--system=w6").err
    assert "system turn first" in command(*embed, "--chat", "--template-vars=demand=1").err
    chat = ["--chat", "--system=w6", "--template-vars=demand=1", "--date=2026-03-01"]
    assert len(command(*embed, *chat).out.split()) == 150
    assert len(command(*embed, *chat, "--stop=natural").out.split()) < 150


def test_the_preset_fits_a_smaller_run_on_another_model(chat_model, tmp_path):
    keywords = {"samples": 2, "tokens": 8, "schemes": "yoo", "out": tmp_path}
    results = wmbench.compare(config="chat", model=chat_model, **keywords)
    settings = json.loads(results.table("json"))["settings"]
    assert [settings[name] for name in ("chat", "stop", "keys")] == [True, "natural", 2]
