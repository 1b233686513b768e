"""The hub's data sets, loaded through `datasets` from local folders of the same shape."""

import gzip
import json

import datasets
import huggingface_hub.constants
import pyarrow
import pyarrow.parquet
import pytest

from wmbench import InputError, Passage
from wmbench.data import sources
from wmbench.data.hub import hub_rows
from wmbench.plugins.registry import installed
from wmbench_corpora.wikitext import clean


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path_factory):
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", True)
    monkeypatch.setattr(datasets.config, "HF_HUB_OFFLINE", True)
    monkeypatch.setattr(datasets.config, "HF_DATASETS_CACHE", tmp_path_factory.mktemp("cache"))


def publish(folder, config, split, name, rows):
    files = f"  data_files:\n  - split: {split}\n    path: {name}\n"
    (folder / "README.md").write_text(f"---\nconfigs:\n- config_name: {config}\n{files}---\n")
    if name.endswith(".parquet"):
        pyarrow.parquet.write_table(pyarrow.Table.from_pylist(rows), folder / name)
    else:
        (folder / name).write_bytes(gzip.compress("\n".join(map(json.dumps, rows)).encode()))


def read(name, field=None):
    return list(sources.open_source(name, field, installed()).passages())


def test_wikitext_is_regrouped_by_article(tmp_path):
    lines = ["", " = Crab = \n", "", " It is red . \n", " = = Diet = = \n", " It eats . \n"]
    rows = [{"text": line} for line in [*lines, " = Eel = \n", " It is eel @-@ like . \n"]]
    publish(tmp_path, "wikitext-103-raw-v1", "validation", "validation.parquet", rows)
    assert read(f"wikitext:source={tmp_path}") == [
        Passage(text="It is red."),
        Passage(text="It eats.", continues=True),
        Passage(text="It is eel-like."),
    ]


@pytest.mark.parametrize(
    ("raw", "cleaned"),
    [
        ("1 @,@ 000 @.@ 5 m ( or so ) , 5 % of $ 3 .", "1,000.5 m (or so), 5% of $3."),
        ('He said " no " and " it \'s so . "', 'He said "no" and "it\'s so."'),
        (
            "The cats ' bowl wasn 't there at 5 : 30 ; why ?",
            "The cats' bowl wasn't there at 5:30; why?",
        ),
    ],
)
def test_wikitext_is_cleaned(raw, cleaned):
    assert clean(raw) == cleaned


def test_c4(tmp_path):
    rows = [{"text": "News.", "timestamp": "2019-04-25T12:57:54Z", "url": "u"}]
    publish(tmp_path, "realnewslike", "train", "c4-train.00000-of-00512.json.gz", rows)
    assert read(f"c4:source={tmp_path}") == [Passage(text="News.")]
    with pytest.raises(InputError, match="no split 'test'; choose from train"):
        read(f"c4:source={tmp_path}:split=test")


def test_essays(tmp_path):
    rows = [{"instructions": "Argue.", "titles": "T", "essays": "No.", "urls": "u"}]
    publish(tmp_path, "default", "train", "essays.parquet", rows)
    assert read(f"essays:source={tmp_path}") == [Passage(prompt="Argue.", text="\n\nNo.")]


def test_any_id_with_a_field(tmp_path, monkeypatch):
    publish(tmp_path, "small", "test", "rows.parquet", [{"blurb": "Some text."}])
    copies = {"owner/name": str(tmp_path)}
    monkeypatch.setattr(sources, "hub_rows", lambda id, **given: hub_rows(copies[id], **given))
    assert read("owner/name:config=small", "blurb") == [Passage(text="Some text.")]
    with pytest.raises(InputError, match="row 1: no field 'text'; the fields are 'blurb'"):
        read("owner/name", "text")


@pytest.mark.parametrize("name", ["wikitext", "c4", "essays", "owner/name"])
def test_without_a_network_the_message_names_the_prose(name):
    with pytest.raises(InputError, match=r"(?s)--dataset prose.*Offline"):
        read(name, "text")
