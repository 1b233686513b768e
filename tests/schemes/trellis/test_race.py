import json
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from pydantic import SecretStr
from scipy import stats
from transformers import AutoConfig, AutoModelForCausalLM

import wmbench
from wmbench.check.simulation import SAMPLING, made_up_tokenizer, simulate
from wmbench.generation.decoding import Decoding
from wmbench.generation.loop import generate
from wmbench.marking.keyfile import KeyFile
from wmbench.plugins.registry import installed
from wmbench_schemes.trellis.contexts import next_contexts, text_contexts
from wmbench_schemes.trellis.evidence import POINTS, race_scores, trust
from wmbench_schemes.trellis.guesses import RIVALS, Guesses

COLD = Decoding(method="multinomial", temperature=0.15)
"""At this temperature the tiny model, like a chat model, is nearly certain of many tokens."""
MESSAGE = 0xC0FFEE1234


@pytest.fixture(scope="module")
def bench(tiny_model, tmp_path_factory):
    """Around the tiny model, but with an output layer of its own, or cold text would loop."""
    folder = tmp_path_factory.mktemp("untied")
    torch.manual_seed(0)
    config = AutoConfig.from_pretrained(tiny_model, tie_word_embeddings=False)
    AutoModelForCausalLM.from_config(config).save_pretrained(folder)
    made_up_tokenizer().save_pretrained(folder)
    return wmbench.Workbench(str(folder), dtype="float32", decoding=COLD)


def bind(bench, spec="race", bits=40, key=b"secret", state=None):
    scheme = installed().create(wmbench.Scheme, spec)
    return scheme.bind(bits=bits, key=key, bench=bench, state=state)


def write(scheme, prompt):
    return generate(scheme.bench.language_model(), [prompt], 200, COLD, [0], scheme, [MESSAGE])[0]


@pytest.fixture(scope="module")
def text(bench):
    return write(bind(bench), [5])


def plain_uniform(scheme, message, context, width, token):
    stream = scheme.key.stream
    block = stream("race/context").blocks(context, width).tobytes()
    seed, position = (int.from_bytes(half, "little") for half in (block[:8], block[8:]))
    value = int(scheme.ring.values([message])[0, position % scheme.bits])
    leading = stream("race/leading byte").blocks(np.uint64(seed), token, value // 16)[value % 16]
    fine = int(stream("race/fine bits").word(np.uint64(seed), token)) >> 20
    return ((int(leading) << 44) + fine + 0.5) / 2**52


def test_the_race_follows_its_definition(bench):
    scheme, rng = bind(bench, bits=50), np.random.default_rng(0)
    history = [[*range(10)], [*range(6), 1, 2, 1, 2], [*range(4), 7, 8, 9, 7, 8, 9], [3] * 10]
    step = wmbench.Step([3**30, 5, 6, 7], [[0]] * 4, [0] * 4)
    for column in np.transpose(history):
        step.append(column)
    candidates, chances = rng.integers(50000, size=(4, 20)), rng.dirichlet(np.full(20, 5), size=4)
    marked = scheme.reweight(step, candidates, torch.tensor(chances)).numpy()
    assert np.array_equal(marked[3], chances[3]), "a loop is sampled plainly"
    for row, width in enumerate([2, 3, 4]):
        draw = (scheme, step.messages[row], step.context(width)[row], width)
        uniforms = [plain_uniform(*draw, token) for token in candidates[row]]
        assert marked[row, np.argmax(np.log(uniforms) / chances[row])] == marked[row].sum() == 1


@pytest.mark.parametrize("narrowest", [1, 2, 8])
def test_writer_and_reader_take_the_same_contexts_and_none_twice(narrowest):
    tokens = np.random.default_rng(0).integers(2, size=300)
    step, written = wmbench.Step([0], [[1, 1]], [0]), []
    for token in tokens:
        written.append(tuple(part[0] for part in next_contexts(step, narrowest)))
        step.append(np.array([token]))
    assert written == list(zip(*text_contexts(tokens, narrowest), strict=True))
    marked = [context for context in written if context[1]]
    assert len(set(marked)) == len(marked) > 100


def test_scores_follow_their_definition():
    leading = np.random.default_rng(0).integers(256, size=(3, 1024), dtype=np.uint8)
    chances = np.array([0.2, 0.5, 0.1])
    speeds = (chances[:, None] / np.log((leading + 0.5) / 256)) ** 2
    wins = speeds[0] / (speeds.sum(axis=0) + 0.2**2 / 2)
    expected = POINTS * np.log(0.3 + 0.7 * wins / wins.mean())
    assert np.abs(race_scores(leading, chances, 0.7) - expected).max() < 0.501


def test_an_edit_and_the_tokens_that_it_keys_are_not_trusted():
    chances, widths = np.full(60, 0.5), np.full(60, 2)
    chances[50], widths[54] = 1e-9, 4
    assert (np.flatnonzero(trust(chances, widths, 1)[20:] < 0.7) + 20).tolist() == [50, 51, 52, 54]


@pytest.mark.parametrize(("bits", "tokens"), [(1, 40), (17, 90), (65, 120), (256, 330)])
def test_messages_come_back(bench, bits, tokens):
    scheme, message = bind(bench, bits=bits), 3**200 % (1 << bits)
    text = generate(bench.language_model(), [[5]], tokens, SAMPLING, [0], scheme, [message])[0]
    for reader in ("race:temperature=1", "race:reader=blind"):
        found = bind(bench, reader, bits).extract(text)
        assert found.message == message
        assert found.p_value < 1e-4


def test_a_model_reads_more_than_the_blind(bench, text):
    found = bind(bench).extract(text)
    assert found.message == MESSAGE
    assert found.score > bind(bench, "race:reader=blind").extract(text).score + 10


def test_a_reader_who_is_handed_the_prompt_reads_more(bench, tmp_path):
    (tmp_path / "prompt.txt").write_text("w5 w6 w7\n")
    text = write(bind(bench), [5, 6, 7])
    found = bind(bench, f"race:prompt_file={tmp_path / 'prompt.txt'}").extract(text)
    assert found.message == MESSAGE
    assert found.score > bind(bench).extract(text).score + 10


def constant_guesses(tokens):
    rivals = np.tile(np.arange(RIVALS), (len(tokens), 1))
    return Guesses(np.c_[tokens, rivals], np.tile([0.1, 0.6, 0.3, *[0] * 5], (len(tokens), 1)))


@pytest.mark.parametrize("guesses", ["right", "wrong", "constant", "none"])
@pytest.mark.parametrize("loops", [False, True])
def test_p_values_are_valid_whatever_the_guesses(bench, tiny_model, text, guesses, loops):
    tokens = np.tile(text[:5], 6) if loops else text[:14]
    made = {
        "right": bind(bench).guesser.guess(tokens),
        "wrong": bind(bench, f"race:model={tiny_model}:temperature=0.5").guesser.guess(tokens),
        "constant": constant_guesses(tokens),
    }
    p_values = []
    for key in range(150):
        scheme = bind(bench, "race" if guesses in made else "race:reader=blind", 2, b"%d" % key)
        scheme.guesser = SimpleNamespace(guess=lambda _: made[guesses], temperature=1)
        p_values.append(scheme.extract(tokens).p_value)
    for level in (0.01, 0.1, 0.5):
        assert stats.binom.sf(np.sum(np.array(p_values) <= level) - 1, 150, level) > 1e-3
    assert min(p_values) < 0.1, "nor are they so large that this test could never fail"


def test_a_long_text_is_guessed_in_pieces_that_overlap(bench, monkeypatch):
    model, tokens = bench.language_model(), np.random.default_rng(0).integers(1000, size=1000)
    logits, passes = model.logits, []
    monkeypatch.setattr(model, "logits", lambda ids, last: passes.append(last) or logits(ids, last))
    guesses = bind(bench, "race:temperature=0.5").guesser.guess(tokens)
    assert passes == [511, 384, 105]
    for place, first in [(0, 0), (33, 0), (510, 0), (511, 384), (999, 768)]:
        seen = torch.tensor([[0, *tokens[first:place]]])
        chances = (logits(seen, 1)[0, 0] / 0.5).softmax(0).numpy()
        rivals = [token for token in np.argsort(-chances) if token != tokens[place]][:RIVALS]
        assert guesses.tokens[place].tolist() == [tokens[place], *rivals]
        assert guesses.chances[place] == pytest.approx(chances[guesses.tokens[place]], rel=1e-3)


def test_windows_share_one_pass_and_count_their_own_contexts(bench, monkeypatch):
    scheme, model = bind(bench, "race:temperature=1"), bench.language_model()
    marked = simulate(scheme, [MESSAGE], 100, spread=1)[0]
    read = scheme.window_reader(np.tile(marked, 2))
    monkeypatch.setattr(model, "logits", None)
    assert read(100, 200).message == read(0, 100).message == MESSAGE
    assert read(100, 200).p_value < 1e-6
    assert read(7, 9).p_value == 1
    digits = wmbench.to_digits([5, MESSAGE], 40).astype(np.uint8)
    assert scheme.read_among(np.tile(marked, 2), digits).message == MESSAGE


def test_ids_beyond_the_model_count_as_edits(bench, text):
    edited = np.where(np.arange(200) % 50 == 9, 10**6, text)
    assert bind(bench).extract(edited).message == MESSAGE


def test_the_state_keeps_how_the_text_was_written(bench, tiny_model):
    state = bind(wmbench.Workbench(str(tiny_model), chat=True, decoding=COLD)).state
    plain = wmbench.Workbench(str(tiny_model))
    kept = bind(plain, state=json.loads(json.dumps(state))).guesser
    assert (kept.temperature, kept.chat) == (0.15, True)
    given = bind(plain, "race:temperature=2:chat=false", state=state).guesser
    assert (given.temperature, given.chat) == (2, False)


def test_a_chat_answer_is_read_behind_a_neutral_request(tiny_model, monkeypatch):
    bench = wmbench.Workbench(str(tiny_model), chat=True)
    bench.tokenizer.pretrained.chat_template = "w1 {{ messages[0].content }} w2"
    model, seen = bench.language_model(), []
    logits = model.logits
    monkeypatch.setattr(model, "logits", lambda ids, last: seen.append(ids) or logits(ids, last))
    bind(bench).extract([7, 8, 9, 10])
    assert seen[0].tolist() == [[1, 0, 2, 7, 8, 9]]


def test_only_reading_needs_the_model_and_the_blind_reader_is_named(tmp_path):
    made_up_tokenizer().save_pretrained(tmp_path)
    bench = wmbench.Workbench(str(tmp_path))
    marked = simulate(bind(bench), [MESSAGE], 100)[0]
    assert bind(bench, "race:reader=blind").extract(marked).message == MESSAGE
    with pytest.raises(wmbench.InputError, match=r"did not load.*reader=blind"):
        bind(bench).extract(marked)


def test_a_model_with_another_tokenizer_is_refused(bench, tiny_model, tmp_path, text):
    AutoModelForCausalLM.from_pretrained(tiny_model).save_pretrained(tmp_path)
    made_up_tokenizer(999).save_pretrained(tmp_path)
    with pytest.raises(wmbench.InputError, match="whose tokenizer is not"):
        bind(bench, f"race:model={tmp_path}").extract(text)


@pytest.mark.parametrize(
    ("content", "reason"), [(None, "UTF-8"), (b"\xff", "UTF-8"), (b"w1 " * 512, "no room")]
)
def test_a_bad_prompt_is_refused(bench, text, tmp_path, content, reason):
    if content:
        (tmp_path / "prompt").write_bytes(content)
    with pytest.raises(wmbench.InputError, match=reason):
        bind(bench, f"race:prompt_file={tmp_path / 'prompt'}").extract(text)


def test_a_fresh_process_reads_from_the_key_file_and_the_text_alone(bench, tmp_path):
    key, file = tmp_path / "key.json", tmp_path / "text.txt"
    scheme = installed().create(wmbench.Scheme, "race:check=8")
    made = KeyFile.create(scheme, bits=16, length=200, bench=bench)
    # A key file's secret is random, and this test must not be.
    made.model_copy(update={"secret": SecretStr("ab" * 32)}).save(key)
    processor = wmbench.load_key(key).processor([0xBEEF], temperature=0.15)
    torch.manual_seed(0)
    ids = AutoModelForCausalLM.from_pretrained(bench.model_name).generate(
        torch.tensor([[5]]),
        logits_processor=[processor],
        do_sample=True,
        top_k=0,
        min_new_tokens=200,
        max_new_tokens=200,
    )
    file.write_text(bench.tokenizer.decode(ids[0, 1:].tolist()))
    extract = [sys.executable, "-m", "wmbench", "extract", key, file, "--format=json"]
    verdict = json.loads(subprocess.check_output(extract))
    assert (verdict["detected"], verdict["message"]) == (True, "0xbeef")
