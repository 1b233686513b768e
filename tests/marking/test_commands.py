"""keygen, embed and extract on a tiny random model."""

import json
import shutil
import subprocess
import sys

import pytest
import torch
from transformers import GPT2Config, GPT2LMHeadModel

import wmbench
from wmbench import InputError
from wmbench.check.simulation import made_up_tokenizer
from wmbench.documents import records
from wmbench.marking.embedding import parse_message

HUMAN = " ".join(f"w{number * 7 % 997}" for number in range(300))


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    torch.manual_seed(0)
    sizes = {"vocab_size": 1000, "n_positions": 256, "n_embd": 16, "n_layer": 1, "n_head": 2}
    GPT2LMHeadModel(GPT2Config(**sizes, bos_token_id=0, eos_token_id=0)).save_pretrained(folder)
    made_up_tokenizer().save_pretrained(folder)
    return folder


@pytest.fixture
def run(command, toy_file, tmp_path, monkeypatch, model):
    """Commands in a folder that holds the file `key`. None of them may show its secret."""
    monkeypatch.chdir(tmp_path)

    def checked(line, *more, stdin=b""):
        outcome = command(*line.split(), *more, "--plugin", toy_file, stdin=stdin)
        assert json.loads((tmp_path / "key").read_text())["secret"] not in outcome.out + outcome.err
        return outcome

    made = checked("keygen --scheme toy --bits 6 --tokens 80 --out key --model", model)
    assert (made.status, made.out) == (0, "")
    return checked


def test_a_message_is_embedded_and_extracted(run, tmp_path):
    written = run("embed key --message 0x2A --prompt w1 --seed 5")
    assert (written.status, len(written.out.split())) == (0, 80)
    assert written.err.startswith("read back 0x2a")
    (tmp_path / "prompt").write_text("w1\r\n", "utf-16")
    assert run("embed key --message 42 --prompt-file prompt --seed 5").out == written.out
    assert run("embed key --message 42 --prompt w1").out != written.out

    (tmp_path / "marked").write_text(written.out)
    (tmp_path / "human").write_text(HUMAN)
    (tmp_path / "both").write_text(f"{HUMAN} {written.out} {HUMAN}", "utf-16")
    read = run("extract key marked human missing both - --format json", stdin=written.out.encode())
    rows = [json.loads(line) for line in read.out.splitlines()]
    assert (read.status, read.err) == (2, "error: missing does not exist; check the path\n")
    assert [(row["file"], row["detected"], row["message"]) for row in rows] == [
        ("marked", True, "0x2a"),
        ("human", False, None),
        ("both", True, "0x2a"),
        ("-", True, "0x2a"),
    ]
    assert rows[0]["p_value"] == rows[3]["p_value"] < 1e-12
    status, out, _ = run("extract key marked human")
    assert status == 0
    assert out.startswith("marked: message 0x2a (42), p = ")
    assert "robust bound 1 token edits\nhuman: no watermark found" in out
    assert "no watermark found" in run("extract key marked --alpha 1e-100").out


def test_a_bare_key_has_check_bits_and_salt_and_a_named_scheme_gets_advice(run, model, tmp_path):
    made = run("keygen --out bare --temperature 0.7 --model", model)
    stored = json.loads((tmp_path / "bare").read_text())
    assert (stored["bits"], stored["parameters"]["check"]) == (32, 16)
    assert (stored["format"], stored["parameters"]["salt"]) == (3, 6)
    assert stored["state"] == {"temperature": 0.7, "chat": False}
    assert "roughly" in made.err
    text = run("embed bare --message 0xC0FFEE --prompt w1 --seed 1").out
    assert "0xc0ffee (12648430)" in (out := run("extract bare", stdin=text.encode()).out)
    assert ", verified, chance of a wrong name at most 1.5e-05" in out
    assert "advice" in run("keygen --scheme yoo --out named --model", model).err
    assert "advice" not in run("keygen --scheme yoo:check=8 --out checked --model", model).err
    assert ":salt=6" in run("keygen --scheme clocks:check=8 --out alike --model", model).err
    assert "advice" not in run("keygen --scheme race:check=8:salt=2 --out v --model", model).err
    assert "no chat template" in run("keygen --chat --out chat --model", model).err


def test_passages_and_users_in_the_command_and_in_python(run, tmp_path, toy_file):
    texts = [run(f"embed key --message {user} --prompt w1 --seed 1").out for user in (5, 6)]
    (tmp_path / "both").write_text("".join(texts), "utf-16-le")
    (tmp_path / "ids").write_text("id\n0x5\n7\n")
    found = run("extract key both --users ids --encoding utf-16-le --format json").json
    assert [(each["message"], each["doubt"]) for each in found["passages"]] == [
        ("0x5", None),
        (None, "unlisted"),
    ]
    assert (found["verified"], found["mark_present"]) == (None, True)
    words = run("extract key both --users ids").out
    assert "message 0x5 (5)" in words
    assert "not verified (the key has no check bits)" in words
    assert "a watermark is present but names nobody" in words
    for users in ("ids", tmp_path / "ids", [5, 7]):
        verdict = wmbench.trace("key", tmp_path / "both", users=users, plugin=toy_file)
        assert [each.message for each in verdict.passages] == [5, None]
        assert (verdict.p_value, verdict.detected) == (found["p_value"], found["detected"])


@pytest.mark.parametrize(
    ("key", "text", "options", "cause"),
    [
        (5, "w1", {}, "the key is the path"),
        ("none", "w1", {}, "does not exist"),
        ("key", [1, 2], {}, "token ids go to"),
        ("key", b"w1", {}, "not bytes"),
        ("key", "w1\ud800", {}, "surrogate"),
        ("key", "w1", {"alpha": 0}, "alpha"),
        ("key", "w1", {"alpha": "small"}, "alpha"),
        ("key", "w1", {"users": [64]}, "does not fit"),
        ("key", "w1", {"encoding": "utf-8"}, "pathlib.Path"),
    ],
)
def test_python_refuses_wrong_input(run, toy_file, key, text, options, cause):
    with pytest.raises(InputError, match=cause):
        wmbench.trace(key, text, plugin=[toy_file], **options)


@pytest.mark.parametrize("start", ["\0", "\0a\0b\0", "%PDF-", "{\\rtf", "\x01\0\ufeff"])
def test_whatever_embed_writes_is_read(run, start):
    text = run("embed key --message 9 --prompt w1 --seed 1").out
    assert (
        run("extract key --format json", stdin=f"{start} {text}".encode()).json["message"] == "0x9"
    )
    unmarked = run("extract key", stdin=f"{start}\n".encode())
    assert unmarked.status == (0 if "\0" in start else 2)


def test_too_little_entropy_is_warned_of(run):
    written = run("embed key --message 1 --prompt w1 --tokens 6")
    assert (written.status, len(written.out.split())) == (0, 6)
    assert "warning: the text had too little entropy" in written.err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("keygen --scheme toy --bits 6 --out key", "never overwritten"),
        ("keygen --scheme toy --bits 6 --out no/key", "folder no does not exist"),
        ("keygen --scheme toy --bits 0 --out new", "1 to 256 bits"),
        ("keygen --scheme toi --bits 6 --out new", "did you mean toy"),
        ("keygen --scheme toy --bits 6 --out new --model ./none", "unknown model"),
        ("embed key --message 64 --prompt w1", "the largest is 63 (0x3f)"),
        ("embed key --message 1", "--prompt"),
        ("embed key --message 1 --prompt=", "prompt is empty"),
        ("embed key --message 1 --prompt w1 --tokens 0", "--tokens"),
        ("embed key --message 1 --prompt w1 --tokens 256", "exceed the context"),
        ("embed key --message 1 --prompt w1 --seed -1", "--seed"),
        ("embed key --message 1 --prompt w1 --top-p 2", "top_p"),
        ("extract none", "none does not exist"),
        ("extract key key", "--also-key"),
        ("extract key --reader blind", "reader=blind"),
        ("extract key --reader delta=1", "cannot set delta"),
        ("extract key --user-field id", "--users"),
        ("extract key --alpha 1", "--alpha"),
        ("extract key --users none", "none does not exist"),
        ("extract key --encoding klingon", "--encoding"),
        ("keygen --out new --temperature 0", "temperature"),
        ("extract key --tokenizer ./none", "unknown model"),
    ],
)
def test_wrong_input_is_refused(run, tmp_path, line, cause):
    status, out, err = run(line)
    assert (status, out) == (2, "")
    assert cause in err
    assert len(err.splitlines()) <= 2
    assert [file.name for file in tmp_path.iterdir()] == ["key"]


def test_input_beyond_the_limit_is_refused(run, monkeypatch):
    monkeypatch.setattr(records, "MAX_EXTRACTED_BYTES", 100)
    status, _, err = run("extract key", stdin=HUMAN.encode())
    assert (status, "standard input exceeds" in err) == (2, True)


def test_a_missing_plugin_is_named(run, command):
    status, _, err = command("extract", "key")
    assert (status, "'toy', which is not installed" in err) == (2, True)


def test_a_readable_key_is_warned_of(run, tmp_path):
    assert run("extract key").err == ""
    (tmp_path / "key").chmod(0o644)
    assert "chmod 600" in run("extract key").err


def test_another_tokenizer_is_named(run, model, tmp_path):
    made_up_tokenizer(999).save_pretrained("other")
    for line in (
        "extract key --tokenizer other",
        "embed key --message 1 --prompt w1 --model other",
    ):
        status, _, err = run(line)
        assert status == 2
        assert "the tokenizer of other" in err
        assert str(model) in err

    file = shutil.copytree(model, tmp_path / "moved") / "tokenizer.json"
    assert run("extract key --tokenizer moved").err == ""
    file.write_text(file.read_text().replace("WhitespaceSplit", "Whitespace"))
    assert "splits some text differently" in run("extract key --tokenizer moved").err


def test_extraction_imports_neither_torch_nor_transformers(run, toy_file):
    script = (
        "import atexit, sys; from wmbench.cli.app import main;"
        "atexit.register(lambda: print({'torch', 'transformers'} & set(sys.modules))); main()"
    )
    arguments = [sys.executable, "-c", script, "extract", "key", "--plugin", toy_file]
    done = subprocess.run(arguments, input=HUMAN, capture_output=True, text=True, check=True)
    assert done.stdout.endswith("300 tokens)\nset()\n")


@pytest.mark.parametrize("text", ["190", "0190", "0xBE", "0Xbe", "0b1011_1110", " 190 "])
def test_messages_are_read_in_three_bases(text):
    assert parse_message(text, 8) == 190


@pytest.mark.parametrize("text", ["256", "-1", "BE", "0x", "0b2", "1.5", "", "٣", "9" * 5000])
def test_other_messages_are_refused_with_the_largest(text):
    with pytest.raises(InputError, match=r"255 \(0xff\)"):
        parse_message(text, 8)
