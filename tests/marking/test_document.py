import pytest
from tokenizers import Tokenizer as Backend
from tokenizers import decoders, models, normalizers, pre_tokenizers, trainers
from transformers import PreTrainedTokenizerFast

from wmbench import InputError
from wmbench.marking import document
from wmbench.marking.document import Document
from wmbench.models.tokenizer import Tokenizer

TEXT = "The cat sat.  It's 1,234 miles\n\n to the café!\nNo one\tknew why. " * 30


def trained(style):
    backend = Backend(models.BPE())
    if style == "bytes":
        backend.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
        backend.decoder = decoders.ByteLevel()
    else:
        backend.normalizer = normalizers.Prepend(" ")
        backend.pre_tokenizer = pre_tokenizers.Metaspace(prepend_scheme="never")
    backend.train_from_iterator([TEXT], trainers.BpeTrainer(show_progress=False))
    return Tokenizer(PreTrainedTokenizerFast(tokenizer_object=backend))


@pytest.mark.parametrize("style", ["bytes", "leading space"])
def test_pieces_give_the_ids_of_the_whole(monkeypatch, style):
    tokenizer = trained(style)
    text = TEXT.replace("\n", " ").replace("\t", " ") if style != "bytes" else TEXT
    for size in (23, 57, 200):
        monkeypatch.setattr(document, "_PIECE_CHARACTERS", size)
        assert Document.of(text, tokenizer).tokens.tolist() == tokenizer.encode(text)


def test_a_text_without_blanks_loses_nothing(monkeypatch):
    monkeypatch.setattr(document, "_PIECE_CHARACTERS", 20)
    tokenizer, text = trained("bytes"), "catsat" * 50
    assert tokenizer.decode(Document.of(text, tokenizer).tokens.tolist()) == text


def test_lines_and_openings():
    tokenizer = trained("bytes")
    found = Document.of(TEXT, tokenizer)
    for place in range(60):
        before = tokenizer.decode(found.tokens[:place].tolist())
        assert found.line_of(place) == before.count("\n") + 1
        assert (place in found.openings) == before.endswith((".", "!", "\n"))


def test_too_many_tokens_are_refused(monkeypatch):
    monkeypatch.setattr(document, "MAX_EXTRACTED_TOKENS", 100)
    with pytest.raises(InputError, match="more than 100 tokens"):
        Document.of(TEXT, trained("bytes"))
