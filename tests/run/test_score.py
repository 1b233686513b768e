"""`wmbench score`, on texts that the tiny model wrote under a key file."""

import csv
import json

import pytest

import wmbench
from wmbench.generation.decoding import Decoding
from wmbench.marking.embedding import write_marked
from wmbench.marking.keyfile import KeyFile
from wmbench.plugins.registry import installed
from wmbench.run.storage.folder import read_comparisons


@pytest.fixture(scope="module")
def key(tmp_path_factory, tiny_model):
    file = tmp_path_factory.mktemp("key") / "key.json"
    scheme = installed().create(wmbench.Scheme, "yoo:delta=8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("secrets.token_bytes", lambda count: bytes(range(100, 100 + count)))
        KeyFile.create(scheme, bits=4, length=60, bench=wmbench.Workbench(str(tiny_model))).save(
            file
        )
    return file


@pytest.fixture(scope="module")
def marked(key):
    scheme, decoding = wmbench.load_key(key), Decoding(method="multinomial")
    return [
        {"prompt": f"w{n}", "text": write_marked(scheme, n, f"w{n}", 60, decoding, n), "message": n}
        for n in range(4)
    ]


def unmarked(count):
    words = ([f"w{1 + (7 * n + at * at) % 997}" for at in range(60)] for n in range(count))
    return [{"prompt": f"w{n}", "text": " ".join(it)} for n, it in enumerate(words)]


@pytest.fixture
def score(command, key, tmp_path):
    def run(rows, *flags, status=0):
        file = tmp_path / "texts.jsonl"
        file.write_text("".join(json.dumps(row) + "\n" for row in rows))
        outcome = command("score", key, file, f"--out={tmp_path / 'run'}", "--format=json", *flags)
        assert outcome.status == status, outcome.err
        return outcome

    return run


def notes_of(tmp_path):
    return wmbench.load_results(tmp_path / "run").table("markdown").replace("\\", "")


def test_the_rates_are_those_of_the_rows_under_the_key(score, marked):
    wrong_message = marked[3] | {"message": "0x9"}
    not_labelled = {"text": marked[0]["text"], "message": None}
    outcome = score([*marked[:3], wrong_message, not_labelled, *unmarked(3)])
    [row] = outcome.json["rows"]
    assert (row["scheme"], row["bits"], row["samples"]) == ("yoo:delta=8", 4, 4)
    assert outcome.values("match_rate") == [0.75]
    assert outcome.values("bit_accuracy") == [14 / 16]
    assert outcome.values("detection_rate") == [1]
    assert outcome.values("false_positive_rate") == [0.25]


def test_no_output_names_a_decoding_for_texts_from_elsewhere(score, marked, tmp_path):
    output = score(marked).json
    samples = wmbench.load_results(tmp_path / "run").samples()
    records = [output["settings"], *output["rows"], *samples]
    assert {it["decoding"] for it in records} == {"unknown"}
    assert [output["settings"][it] for it in ("temperature", "top_p", "top_k")] == [None] * 3


def test_attacks_and_lengths_give_rows_and_a_rerun_does_no_work(score, marked, performed, tmp_path):
    flags = ["--attacks=deletion", "--grid=deletion.rate=0,0.9", "--tokens=30,500"]
    first = score([*marked, *unmarked(2)], *flags, "--metrics=detection_rate,perplexity")
    assert [row["tokens"] for row in first.json["rows"]] == [30, 30, 60, 60]
    assert first.values("detection_rate")[2:] == [1, 0]
    assert all(first.values("perplexity"))
    performed.clear()
    again = score([*marked, *unmarked(2)], *flags, "--metrics=detection_rate,perplexity")
    assert (again.json, performed) == (first.json, [])
    samples = wmbench.load_results(tmp_path / "run").samples()[8:12]
    assert [(it["text"], it["message"]) for it in samples] == [
        (it["text"], hex(it["message"])) for it in marked
    ]


def test_the_secret_is_stored_and_printed_nowhere(score, marked, key, tmp_path):
    outcome = score([*marked, *unmarked(4)], "--attacks=none,deletion")
    files = [file.read_bytes() for file in tmp_path.glob("run/**/*") if file.is_file()]
    everything = b"".join([*files, outcome.out.encode(), outcome.err.encode()])
    secret = json.loads(key.read_text())["secret"]
    assert len(files) > 10
    assert secret[:16].encode() not in everything
    assert bytes.fromhex(secret[:16]) not in everything


def test_another_key_does_not_reuse_the_folder(score, marked, command, tiny_model, tmp_path):
    score(marked)
    other = tmp_path / "other.json"
    scheme = installed().create(wmbench.Scheme, "yoo:delta=8")
    KeyFile.create(scheme, bits=4, length=60, bench=wmbench.Workbench(str(tiny_model))).save(other)
    outcome = command("score", other, tmp_path / "texts.jsonl", "--out", tmp_path / "run")
    assert outcome.status == 2
    assert "another --out" in outcome.err


def test_what_cannot_apply_is_skipped_with_the_reason(score, marked, tmp_path):
    reasons = {
        "auc": "it needs unmarked texts",
        "entropy": "it needs the sampler",
        "distortion": "it needs the sampler",
        "stepwise_cost": "it needs the sampler",
        "self_bleu": "it needs more texts",
        "generation_time": "it needs something",
        "rouge": "it needs something",
    }
    outcome = score(marked, f"--metrics=match_rate,{','.join(reasons)}", "--attacks=none,collude")
    [row] = outcome.json["rows"]
    assert not any(row["metrics"][name] for name in reasons)
    notes = notes_of(tmp_path)
    assert [name for name in reasons if f"Skipped {name}: {reasons[name]}" not in notes] == []
    assert "under collude: it needs more texts" in notes


def test_each_text_is_scored_against_its_own_row(key, marked, tmp_path):
    class Both(wmbench.Metric):
        name, reads, needs_unmarked, needs_references = "both", wmbench.MarkedText, True, True
        needs_fields = True

        def score(self, text):
            assert text.unmarked == unmarked(4)[text.sample]["text"]
            return text.fields["level"]

    rows = [row | {"level": 10 * n, "answer": row["text"]} for n, row in enumerate(marked)]
    others = [row | {"answer": row["text"]} for row in [*unmarked(7)[5:], *unmarked(3)[:0:-1]]]
    file = tmp_path / "texts.json"
    file.write_text(json.dumps(rows + others))
    results = wmbench.score(key, file, metrics=[Both, "answer_f1"], out=tmp_path / "run")
    assert [it["both"] for it in results.samples()] == [None, 10, 20, None]
    [comparison] = read_comparisons(tmp_path / "run").values()
    assert comparison.references[0].metrics["answer_f1"].scores == [1] * 4


def test_a_metric_that_misses_unmarked_texts_says_so(key, marked, tmp_path):
    class One(wmbench.Metric):
        name, reads, needs_unmarked = "one", wmbench.MarkedText, True

        def score(self, text):
            return len(text.more_unmarked)

    file = tmp_path / "texts.json"
    file.write_text(json.dumps(marked + unmarked(10)))
    results = wmbench.score(key, file, metrics=[One], out=tmp_path / "run")
    assert [it["one"] for it in results.samples()] == [2, 2, 1, 1]
    assert "reads 4 of the 10" in notes_of(tmp_path)


def test_unmarked_texts_that_outnumber_the_marked_ones_all_count(score, marked, tmp_path):
    outcome = score([*marked, *unmarked(9), {"text": marked[0]["text"]}])
    assert outcome.values("false_positive_rate") == [0.1]
    assert 0.9 <= outcome.values("auc")[0] < 1
    assert "it takes one unmarked text" not in notes_of(tmp_path)
    assert "multinomial" not in notes_of(tmp_path)


def test_a_spreadsheet_with_other_names_and_gaps_is_read(key, marked, tmp_path):
    rows = [[it["text"], f"{it['message']}.0"] for it in marked] + [[unmarked(1)[0]["text"], ""]]
    with (file := tmp_path / "log.csv").open("w", newline="") as stream:
        csv.writer(stream, delimiter=";").writerows([["Reply", "User"], *rows])
    results = wmbench.score(key, file, field="text=reply,message=user", out=tmp_path / "run")
    assert [it["match_rate"] for it in results.samples()] == [1] * 4
    assert "4 marked and 1 unmarked" in notes_of(tmp_path)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"text": "w1", "message": 16}, "line 5: the message 16 does not fit"),
        ({"text": "w1", "message": 1.5}, "line 5: the message '1.5' is not a number"),
        ({"text": "w1", "message": True}, "is not a number"),
        ({"text": "w1", "message": 1e17}, "has lost digits"),
        ({"text": "w1", "message": "0011"}, "write 0b0011"),
        ({"text": None, "message": 1}, "holds no text"),
        ({"reply": "w1", "message": 1}, "line 5: no field 'text'"),
        (["w1"], "must be an object"),
    ],
)
def test_a_faulty_row_is_refused(score, marked, tmp_path, row, words):
    assert words in score([*marked, row], status=2).err
    assert not (tmp_path / "run").exists()


def test_rows_that_look_like_mistakes_are_counted_in_a_warning(score, marked):
    rows = [*marked, {"text": "", "message": 1}, {"prompt": "w1", "text": "w1 w2", "message": 1}]
    warned = score(rows).err
    assert "1 marked texts are empty" in warned
    assert "1 texts begin with their prompt" in warned


def test_a_file_without_messages_is_refused(score, marked):
    rows = [{"text": it["text"], "user": it["message"]} for it in marked]
    assert "'user'. Choose one with --field message=NAME" in score(rows, status=2).err
