import pytest
import torch
import transformers

from wmbench import InputError, Workbench
from wmbench.models import hardware

CPU = torch.device("cpu")


@pytest.fixture(scope="module")
def stock(tiny_model):
    return transformers.AutoModelForCausalLM.from_pretrained(tiny_model).eval()


def plain_surprisal(model, ids, start):
    labels = torch.tensor([[-100] * start + ids[start:]])
    return model(torch.tensor([ids]), labels=labels).loss.item()


@pytest.mark.parametrize(("dtype", "tolerance"), [("float32", 1e-5), ("bfloat16", 0.02)])
def test_surprisal_is_the_loss_of_the_continuation(tiny_model, stock, dtype, tolerance):
    ids = list(range(1, 90))
    model = Workbench(str(tiny_model), dtype=dtype).language_model()
    assert model.surprisal(ids, 20) == pytest.approx(plain_surprisal(stock, ids, 20), abs=tolerance)


def test_a_text_beyond_the_oracles_context_is_scored_whole(tiny_model, stock):
    ids = list(range(1, 701))
    model = Workbench(str(tiny_model), dtype="float32").language_model()
    logits = stock(torch.tensor([ids[:512]])).logits[0, 9:]
    first = torch.nn.functional.cross_entropy(logits, torch.tensor(ids[10:513]), reduction="sum")
    rest = 187 * plain_surprisal(stock, ids[257:], 256)
    assert model.surprisal(ids, 10) == pytest.approx((first.item() + rest) / 690, abs=1e-4)


@pytest.mark.parametrize(("gigabytes", "rows"), [(0, 1), (10, 16), (11, 16), (26, 64), (900, 64)])
def test_the_batch_of_a_7b_model_follows_free_memory(monkeypatch, gigabytes, rows):
    monkeypatch.setattr(hardware, "free_bytes", lambda device: gigabytes * 10**9)
    config = transformers.LlamaConfig()
    assert hardware.rows_that_fit(config, 400, CPU, torch.float16) == rows


@pytest.mark.parametrize(("free", "kept"), [(10**12, True), (0, False)])
def test_a_model_makes_room_only_when_memory_is_short(tiny_model, monkeypatch, free, kept):
    monkeypatch.setattr(hardware, "free_bytes", lambda device: free)
    bench = Workbench(str(tiny_model))
    model = bench.language_model()
    bench.make_room("an/oracle")
    assert (bench.language_model() is model) == kept


def test_a_folder_without_weights_is_refused(tiny_model, tmp_path):
    for name in ("config.json", "tokenizer.json", "tokenizer_config.json"):
        (tmp_path / name).write_bytes((tiny_model / name).read_bytes())
    with pytest.raises(InputError, match="cannot load the model"):
        Workbench(str(tmp_path)).language_model()


@pytest.mark.model
def test_text_that_spells_a_special_token_stays_text():
    tokenizer = Workbench().tokenizer
    ids = tokenizer.encode("a <|endoftext|> b")
    assert tokenizer.pretrained.eos_token_id not in ids
    assert tokenizer.decode(ids) == "a <|endoftext|> b"
