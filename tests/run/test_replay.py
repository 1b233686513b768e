import json
import shutil

import numpy as np
import pytest
import torch
from safetensors.numpy import load_file, save_file

import wmbench
from wmbench.check.simulation import made_up_tokenizer
from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import Job, Model, Row, write
from wmbench.generation.replaying import RecordedModel
from wmbench.generation.watching import excess_surprisal
from wmbench.run.recording.file import Recording, load_recording

TEXTS, TOKENS = 6, 40


@pytest.fixture(scope="module")
def recording(tiny_model, tiny_data, tmp_path_factory):
    setting = {"model": tiny_model, "dataset": tiny_data, "prompt_tokens": 5, "dtype": "float32"}
    setting |= {"decoding": "multinomial", "top_k": 20, "samples": TEXTS, "tokens": TOKENS}
    return wmbench.record(**setting, out=tmp_path_factory.mktemp("recording") / "tiny.recording")


@pytest.fixture
def replay(recording, tmp_path):
    def run(call=wmbench.compare, **asked):
        plain = {"replay": recording, "schemes": "yoo", "samples": 12, "out": tmp_path / "run"}
        return call(**plain | ({} if call is wmbench.capacity else {"bits": 4}) | asked)

    return run


def document(results):
    assert not results.failed
    return json.loads(results.table("json"))


def test_a_recording_holds_the_models_own_logits(recording, tiny_model, tiny, tmp_path):
    recorded, model = (
        load_recording(str(recording)),
        wmbench.Workbench(str(tiny_model), dtype="float32"),
    )
    ids, logits = (recorded.arrays[name] for name in ("ids", "logits"))
    assert ids.shape == (TEXTS * TOKENS, 128)
    real = model.language_model().start([recorded.prompts[1]], 1)(None)[0]
    assert logits[TOKENS] == pytest.approx(real.topk(128).values.numpy(), abs=1e-4)
    assert logits[TOKENS] == pytest.approx(real[ids[TOKENS].tolist()].numpy(), abs=1e-4)
    assert recorded.arrays["log_sums"][TOKENS] == pytest.approx(float(real.logsumexp(0)), abs=1e-4)
    assert recorded.header.cut_mass == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("flaw", "warning"),
    [({"candidates": 4}, "leaves out"), ({"decoding": "greedy"}, "is greedy")],
)
def test_a_misleading_recording_is_a_warning_under_each_table(
    flaw, warning, tiny, tmp_path, capsys
):
    setting = {name: tiny[name] for name in tiny if name not in ("bits", "out")}
    file = wmbench.record(**setting | flaw, out=tmp_path / "flawed.recording")
    assert f"warning: the recording {warning}" in capsys.readouterr().err
    table = wmbench.compare(replay=file, schemes="yoo", samples=2, out=tiny["out"]).table()
    assert warning in table


def test_a_sound_recording_gives_no_warning(replay):
    assert "warning: the recording" not in replay().table()


class Dense(Model):
    """The obvious way: the recorded logits in a whole row of −inf."""

    def __init__(self, ids, logits):
        self.steps = torch.full((*ids.shape[:2], 1000), -torch.inf).scatter(2, ids, logits)

    def start(self, prompts, tokens):
        steps = iter(self.steps.unbind(1))
        return lambda chosen: next(steps).clone()


@pytest.mark.parametrize("decoding", [Decoding.checked("multinomial", top_k=9, temperature=0.7)])
@pytest.mark.parametrize("spec", [None, "ours:delta=2", "yoo:check=2", "wang", "bimark", "zamir"])
def test_sparse_steps_write_what_dense_ones_do(spec, decoding):
    generator, rows = torch.Generator().manual_seed(0), 6
    ids = torch.rand(rows, 30, 1000, generator=generator).argsort(2)[..., :32]
    logits = torch.randn(rows, 30, 32, generator=generator).sort(2, descending=True).values
    tokenizer = made_up_tokenizer()
    keys = [
        spec and wmbench.load_scheme(spec, bits=4, key=it, tokenizer=tokenizer)
        for it in (b"a", b"b")
    ]
    batch = [Row([1, 2], row, keys[row % 2], row) for row in range(rows)]
    spans = np.c_[30 * np.arange(rows), np.full(rows, 30)]
    sparse = RecordedModel(ids.flatten(0, 1).numpy(), logits.flatten(0, 1).numpy(), spans, 1000, ())
    fast = write(
        Job(sparse, batch, 30, decoding, watch=excess_surprisal, next_token=sparse.next_token)
    )
    slow = write(Job(Dense(ids, logits), batch, 30, decoding, watch=excess_surprisal))
    assert [text.tokens for text in fast] == [text.tokens for text in slow]
    assert fast[3].notes["excess"] == pytest.approx(slow[3].notes["excess"], abs=1e-5)


@pytest.mark.parametrize("decoding", [Decoding.checked(), Decoding.checked("greedy")])
def test_a_text_ends_where_the_recorded_one_did_and_nowhere_else(decoding):
    ids, logits = np.tile([9, 5, 6], (8, 1)), np.tile(np.float32([9, 0, -1]), (8, 1))
    model = RecordedModel(ids, logits, np.array([[0, 5], [5, 0], [5, 3]]), 10, [9])
    rows = [Row([1], seed) for seed in range(3)]
    texts = write(Job(model, rows, 5, decoding, [9], next_token=model.next_token))
    assert [len(text.tokens) for text in texts] == [5, 0, 3]
    assert {token for text in texts for token in text.tokens} <= {5, 6}


def test_it_needs_only_the_tokenizer_and_says_that_it_was_replayed(tiny, tmp_path):
    model, tokenizer = tmp_path / "model", tmp_path / "tokenizer"
    shutil.copytree(tiny["model"], model)
    setting = {name: tiny[name] for name in tiny if name not in ("bits", "out")}
    file = wmbench.record(**setting | {"model": model, "top_k": 20}, out=tmp_path / "a.recording")
    shutil.rmtree(model)
    with pytest.raises(wmbench.InputError, match="needs the tokenizer"):
        wmbench.compare(replay=file, out=tmp_path / "run")
    made_up_tokenizer().save_pretrained(tokenizer)
    results = wmbench.compare(replay=file, model=tokenizer, bits=4, samples=8, out=tmp_path / "run")
    found = document(results)
    assert [row["metrics"]["match_rate"]["value"] > 0.5 for row in found["rows"][:2]] == [True] * 2
    assert all(row["metrics"]["stepwise_cost"]["value"] > 1 for row in found["rows"])
    assert found["settings"]["model"] == str(model)
    for format in ("table", "markdown", "latex", "csv", "json"):
        assert "replay" in results.table(format).lower()


def test_figures_do_not_depend_on_the_batch_size(replay, tmp_path):
    def scores(size):
        asked = {"schemes": "ours:delta=1,wang:delta=1,trellis-unbiased", "keys": 2}
        asked |= {"attacks": "none,token-edit+truncation", "metrics": "bit_accuracy,stepwise_cost"}
        return document(replay(**asked, batch_size=size, out=tmp_path / str(size)))["rows"]

    assert scores(12) == scores(5)


def test_ids_reach_attacks_and_readers_as_they_are(replay, monkeypatch):
    # Under this spelling no text could be tokenised again.
    monkeypatch.setattr(
        "wmbench.models.tokenizer.Tokenizer._decode", lambda self, ids: "x" * len(ids)
    )
    asked = {"attacks": "none,token-edit:operation=delete,truncation:rate=0.25", "delta": 30}
    rows = document(replay(**asked, metrics="match_rate,edit_rate,length,auc,false_positive_rate"))[
        "rows"
    ]
    figures = [{name: cell["value"] for name, cell in row["metrics"].items()} for row in rows]
    assert [it["edit_rate"] for it in figures] == pytest.approx([0, 0.1, 0.25])
    assert (figures[0]["match_rate"], figures[0]["auc"], figures[0]["length"]) == (1, 1, TOKENS)
    assert figures[0]["false_positive_rate"] < 0.2


def test_what_replay_cannot_do_is_skipped_with_the_reason(replay):
    asked = {
        "schemes": "yoo,race,semfield:max_bits=4",
        "attacks": "none,paraphrase:model=./none,steal",
    }
    results = replay(**asked, metrics="match_rate,perplexity,distortion")
    found = document(results)
    [row] = found["rows"]
    assert [bool(cell) for cell in row["metrics"].values()][:3] == [True, False, False]
    reasons = {(it["scheme"][:4], it["attack"][:4]): it["reason"] for it in found["skipped"]}
    assert "runs a model" in reasons["race", "none"]
    assert "takes tokens back" in reasons["semf", "none"]
    assert "words or meaning" in reasons["yoo", "para"]
    assert "words or meaning" in reasons["yoo", "stea"]
    assert "Skipped perplexity: it needs texts that a model wrote" in results.table()


def test_a_reader_of_text_is_told_how_many_ids_change(replay):
    class Textual(wmbench.LogitScheme):
        name = "textual"

        def mark(self, step, logits):
            return logits

        def read_text(self, text):
            return wmbench.Extraction(len(text.split()) == TOKENS, 1.0)

    assert "changes 0% of its ids" in replay(schemes=[Textual]).table()


def test_samples_that_share_a_recorded_text_count_as_related(replay):
    class Followed(wmbench.Metric):
        name, works_on_replay, reads = "followed", True, wmbench.MarkedText

        def score(self, text):
            return text.prompt_ids[0]

    def width(samples):
        [row] = document(replay(metrics=[Followed], samples=samples))["rows"]
        return row["metrics"]["followed"]["high"] - row["metrics"]["followed"]["value"]

    assert width(10 * TEXTS) == pytest.approx(width(TEXTS))


def test_an_exact_regression_check_allows_for_no_noise(replay, command, tmp_path):
    baseline, asked = tmp_path / "baseline.json", {"metrics": "bit_accuracy", "delta": 0.2}
    output = document(replay(**asked))

    def status(*flags):
        baseline.write_text(json.dumps(output))
        return command("regress", tmp_path / "run", "--baseline", baseline, *flags).status

    assert status("--exact", "--tolerance=0") == 0
    output["rows"][0]["metrics"]["bit_accuracy"]["value"] += 0.03
    assert (status(), status("--exact")) == (0, 1)
    output["settings"]["seed"] = 1
    assert status("--exact") == 2


def test_the_other_commands_replay_too(replay):
    found = json.loads(replay(wmbench.capacity, step=4, max_bits=8, match_rate=0.5).table("json"))
    assert found["settings"]["replay"]


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"top_k": 10}, "was recorded with --top-k 20"),
        ({"chat": True}, "was recorded with --chat False"),
        ({"tokens": 41}, "holds texts of 40 tokens"),
        ({"clean": True}, "--clean cannot apply"),
        ({"keys": 5}, "a divisor of 6"),
        ({"replay": "missing.recording"}, "cannot read the recording"),
        ({"replay": __file__}, "is no recording"),
    ],
)
def test_what_contradicts_the_recording_is_refused(replay, asked, cause):
    with pytest.raises(wmbench.InputError, match=cause):
        replay(**asked)


def test_a_configs_setting_gives_way_and_its_own_flags_are_accepted(replay):
    found = document(replay(config="chat", keys=2, top_k=20, tokens=20, metrics="length"))
    assert (found["settings"]["chat"], found["settings"]["tokens"]) == (False, 20)


def test_a_replay_never_shares_a_folder_with_measured_texts(replay, tiny):
    wmbench.compare(**tiny, schemes="yoo", decoding="multinomial", top_k=20, metrics="length")
    with pytest.raises(wmbench.InputError, match="One folder holds one setting"):
        replay(out=tiny["out"])


def test_another_tokenizer_is_refused(replay, tmp_path):
    made_up_tokenizer(999).save_pretrained(tmp_path / "other")
    with pytest.raises(wmbench.InputError, match="is for another tokenizer"):
        replay(model=tmp_path / "other")


def test_a_damaged_file_is_refused_with_the_cause(recording, tmp_path, monkeypatch):
    whole, good, file = recording.read_bytes(), load_recording(str(recording)), tmp_path / "bad"

    def refused(cause):
        with pytest.raises(wmbench.InputError, match=cause):
            load_recording(str(file))
        file.unlink()

    file.write_bytes(whole[: len(whole) // 2])
    refused("cut short")
    file.write_bytes(whole[:-1] + bytes([whole[-1] ^ 1]))
    refused("checksum")
    file.write_bytes(whole.replace(b'format\\":1', b'format\\":2'))
    refused("format 2, from a later wmbench")
    save_file(load_file(recording), file)
    refused("is no recording")
    for name, value, cause in [
        ("ids", 1000, "outside the vocabulary"),
        ("logits", np.nan, "not numbers"),
        ("lengths", 3, "does not fit its setting"),
        ("prompt_lengths", 3, "do not fit its arrays"),
    ]:
        array = good.arrays[name].copy()
        array.flat[0] = value
        Recording(good.header, {**good.arrays, name: array}).save(file)
        refused(cause)
    monkeypatch.setattr("wmbench.run.recording.file.MAX_RECORDING_BYTES", 1000)
    file.write_bytes(whole)
    refused("a recording at most")


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"top_k": 200}, "at least --top-k"),
        ({"no_repeat": 3}, "cannot be made with --no-repeat"),
        ({"schemes": "yoo"}, "takes no schemes"),
        ({"tokens": [10, 20]}, "one value of --tokens"),
        ({"samples": 1_000_000}, "GiB"),
        ({"out": __file__}, "exists already"),
        ({"out": "."}, "is a folder"),
    ],
)
def test_a_recording_that_cannot_serve_is_not_begun(tiny, tmp_path, performed, asked, cause):
    setting = {name: tiny[name] for name in tiny if name != "bits"}
    with pytest.raises(wmbench.InputError, match=cause):
        wmbench.record(**setting | asked)
    assert not performed
