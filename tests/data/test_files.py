import csv
import gzip
import io
import json
import textwrap
import tracemalloc
from itertools import islice

import pyarrow
import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wmbench import InputError, Passage, read_passages
from wmbench.data import json_rows, lines, parquet, tables

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)
TEXTS = ['She said "no", twice; then left.', "A café,\nover two lines", "Plain\ttext"]
cells = st.text("ab é,;|\"'\\\t\n{}[]\u2028\u0085", max_size=20).map(lambda text: f"<{text}>")


def records(texts):
    return [{"id": index, "Text": text} for index, text in enumerate(texts)]


def as_lines(texts):
    return "".join(json.dumps(row, ensure_ascii=False) + "\n" for row in records(texts))


def as_table(texts, delimiter=",", columns=("id", "Text"), **options):
    out = io.StringIO()
    writer = csv.DictWriter(
        out, columns, delimiter=delimiter, lineterminator="\n", extrasaction="ignore", **options
    )
    writer.writeheader()
    writer.writerows(records(texts))
    return out.getvalue()


WRITERS = {
    "a.jsonl": as_lines,
    "lines.json": as_lines,
    "lines.txt": as_lines,
    "spaced.jsonl": lambda texts: as_lines(texts).replace("\n", "\n \n"),
    "array.json": lambda texts: json.dumps(records(texts)),
    "indented.json": lambda texts: json.dumps(records(texts), indent=2, ensure_ascii=False),
    "wrapped.json": lambda texts: json.dumps({"version": 1, "data": records(texts)}, indent=1),
    "objects.jsonl": lambda texts: "\n".join(json.dumps(it, indent=1) for it in records(texts)),
    "a.csv": as_table,
    "quoted.CSV": lambda texts: as_table(texts, quoting=csv.QUOTE_ALL),
    "semicolons.csv": lambda texts: as_table(texts, ";"),
    "declared.csv": lambda texts: "sep=;\n" + as_table(texts, ";"),
    "titled.csv": lambda texts: "Prompts,\nExported Monday, in May\n\n" + as_table(texts),
    "column.csv": lambda texts: as_table(texts, columns=["Text"]),
    "titled-column.csv": lambda texts: "Texts\n" + as_table(texts, columns=["Text"]),
    "a.tsv": lambda texts: as_table(texts, "\t"),
    "tabs.txt": lambda texts: as_table(texts, "\t"),
    "titled.txt": lambda texts: "My export\n\n" + as_table(texts, "\t"),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")

    def write_and_read(name, content, field=None):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return list(read_passages(folder / name, field))

    return write_and_read


@pytest.mark.parametrize("name", WRITERS)
def test_every_kind_gives_the_same_rows(read, name):
    expected = [Passage(text=text) for text in TEXTS]
    content = WRITERS[name](TEXTS)
    assert read(name, content) == expected
    assert read(name, f"```text\n{content}\n```\n") == expected
    assert read(name, content.replace("\n", "\r\n").encode("cp1252")) == expected
    assert read(f"{name}.gz", gzip.compress(content.encode("utf-16"))) == expected


@settings(seeded, max_examples=250)
@given(
    st.lists(cells, min_size=1, max_size=5),
    st.sampled_from(list(WRITERS)),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "\n", "\n\n\n"]),
)
def test_any_text_survives_any_way_of_saving(read, texts, name, encoding, newline, ending):
    content = (WRITERS[name](texts).rstrip("\n") + ending).replace("\n", newline)
    assert read(name, content.encode(encoding)) == [Passage(text=text) for text in texts]


@settings(seeded, max_examples=150)
@given(
    st.sampled_from(list(WRITERS)), st.integers(0, 150), st.integers(0, 30), st.binary(max_size=3)
)
def test_a_damaged_file_is_read_or_refused_by_name(read, name, at, lost, junk):
    content = WRITERS[name](TEXTS).encode()
    try:
        passages = read(name, content[:at] + junk + content[at + lost :])
    except InputError as error:
        assert name in str(error)  # noqa: PT017
    else:
        assert len(passages) <= content.count(b"\n") + len(TEXTS)


@seeded
@given(st.lists(st.dictionaries(cells, cells | st.booleans(), max_size=2)), st.integers(1, 9))
def test_the_streamed_array_equals_json_loads(rows, size):
    text = json.dumps(rows, indent=1)
    chunks = (text[at : at + size] for at in range(0, len(text), size))
    assert [row for _, row in json_rows.json_rows(chunks, "f")] == json.loads(text)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.jsonl", '{"text": "a"}\n\n{"text": "b', r"a.jsonl, line 3: not valid JSON \(unterm"),
        ("a.jsonl", '{"text": "a"} {"text": "b"}', "line 1: .*more follows"),
        ("a.jsonl", '{"text": "a", "text": "b"}', "line 1: .*two values"),
        ("a.jsonl", '{"text": "a"}\n{"text": 1}', "line 2: .*not text"),
        ("a.jsonl", '{"text": "a"}\n[1]', "line 2: a row must be an object"),
        ("a.jsonl", '{"id": 1, "blurb": "a"}', "line 1: .*'id', 'blurb'.*--field"),
        ("a.jsonl", '{"text": ' + "[" * 100 + "]" * 100 + "}", "line 1: nesting"),
        ("a.json", "[" * 100_000, "line 1: nesting"),
        ("a.json", '[\n{"text": "a"},\n{"text": b}]', "line 3: not valid JSON"),
        ("a.json", '[\n{"text": "a"}\n', "ends inside the array"),
        ("a.csv", "id,text\n1,a\n2,b, and c\n", "line 3: the header has 2 cells and this row 3"),
        ("a.csv", 'id,text\n1,a\n2,"b\n3,c\n', "line 3: a quotation mark is never closed"),
        ("a.csv", 'id,text\n1,"a" b\n', "line 2: not a valid row"),
        ("a.csv", "text,text\na,b\n", "line 1: two fields"),
        ("a.csv", "Prompts\nid;blurb\n1;a, b\n2;c\n", "'id', 'blurb'.*--field"),
        ("a.csv", "id,kind,blurb\n1,article,a\n2,story,b\n", "'id', 'kind', 'blurb'"),
        ("a.csv", "word " * 50, "line 1: not a header"),
        ("a.txt", "id\tblurb\n1\ta\n", "'id', 'blurb'.*--field"),
        ("a.jsonl.gz", gzip.compress(b'{"text": "a"}')[:-9], "damaged gzip"),
        ("a.parquet", b"PAR1 and no more", "not a whole Parquet file"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_broken_file_is_named_with_line_and_cause(read, name, content, message):
    with pytest.raises(InputError, match=message):
        read(name, content)


@pytest.mark.parametrize("name", ["a.jsonl", "array.json", "a.csv"])
def test_a_row_beyond_the_limit_is_refused(read, monkeypatch, name):
    for module in (lines, json_rows):
        monkeypatch.setattr(module, "MAX_ROW_CHARACTERS", 200_000)
    assert len(read(name, WRITERS[name](["a" * 190_000]))) == 1
    with pytest.raises(InputError, match="exceeds the limit of 200,000 characters"):
        read(name, WRITERS[name](["a" * 400_000]))


def test_a_row_of_many_quoted_lines_is_one_row_to_the_limit(read, monkeypatch):
    monkeypatch.setattr(tables, "MAX_ROW_CHARACTERS", 1000)
    with pytest.raises(InputError, match="line 3: a row exceeds the limit"):
        read("a.csv", "id,text\n1,a\n" + '"b\n",' * 500)


@pytest.mark.parametrize("name", ["a.jsonl", "array.json", "a.csv", "tabs.txt"])
def test_blank_lines_have_a_limit_but_may_end_a_file(read, name):
    content = WRITERS[name](TEXTS)
    assert read(name, content + "\r\n" * 1_048_576) == read(name, content)
    for flood in (content + "\n" * 100_002 + content, " \n" * 8_100_000):
        with pytest.raises(InputError, match="limit of 100,000 skipped rows"):
            read(name, gzip.compress(flood.encode(), 1))


def test_repeated_headers_count_as_skipped_rows(read):
    with pytest.raises(InputError, match="limit of 100,000 skipped rows"):
        read("a.csv", "id,text\n" * 100_002)


def test_columns_have_a_limit(read):
    def wide(columns):
        return ["text", *(f"c{number}" for number in range(columns - 1))]

    assert read("a.csv", ",".join(wide(20_000)) + "\na" + "," * 19_999) == [Passage(text="a")]
    for name, content in {
        "a.csv": ",".join(wide(20_001)) + "\na" + "," * 20_000,
        "last.csv": ",".join(reversed(wide(30_000))),
        "a.txt": "\t".join(wide(30_000)) + "\na",
        "padded.csv": "id,text\n1,a" + "," * 30_000,
        "a.jsonl": json.dumps(dict.fromkeys(wide(20_001), "")),
    }.items():
        with pytest.raises(InputError, match="limit of 20,000 columns"):
            read(name, content)


@pytest.mark.parametrize(
    "prompts",
    [
        ["Draft a memo, article, or letter", "Pick a city, a year, and a name"],
        ["Read this, question, answer it", "Stop here, look, listen well"],
        ["Say hello", "Any question; text; no more", "One; two; three"],
        ["Read the text, text, Text", "Say it, again, again"],
    ],
)
def test_a_fields_name_between_commas_makes_no_header(read, prompts):
    expected = [Passage(prompt=prompt) for prompt in prompts]
    assert read("a.txt", "\n".join(prompts)) == expected
    assert read("a.csv", "\n".join(["prompt", *prompts])) == expected


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.txt", "kind, text\nnews, It rained"),
        ("a.txt", "Kind of piece,Text\nnews,It rained"),
        ("a.txt", "Row number, Text\n\n1, It rained"),
        ("a.txt", 'Kind of piece, Text\nnews, "It rained"'),
        ("a.csv", "Kind of piece, Text\nnews, It rained"),
    ],
)
def test_a_typed_table_is_still_a_table(read, name, content):
    assert read(name, content) == [Passage(text="It rained")]


def test_empty_rows_are_kept_to_be_counted(read):
    rows = read("a.jsonl", '{"id": 0}\n{"text": "a"}\n{"text": ""}\n{}\nnull\n')
    assert [row.text for row in rows] == [None, "a", "", None, None]
    assert [row.text for row in read("a.csv", "id,text\n1,\n\n,\n2,a\n")] == ["", "", "a"]


def test_tables_without_quoting(read):
    assert read("a.tsv", 'id\ttext\n1\t"No," he said\n') == [Passage(text='"No," he said')]
    asked = ["Why, then, is it shut?", "And who, pray, shut it?"]
    assert [row.prompt for row in read("a.csv", "\n".join(["prompt", *asked]))] == asked


def test_parquet(tmp_path):
    file = tmp_path / "rows"
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(records(TEXTS * 50)), file)
    assert [row.text for row in read_passages(file)] == TEXTS * 50
    with pytest.raises(InputError, match="no field 'blurb'; the fields are 'id', 'Text'"):
        list(read_passages(file, "blurb"))


@pytest.mark.parametrize("dictionary", [True, False])
def test_a_parquet_row_has_the_same_limit(tmp_path, monkeypatch, dictionary):
    monkeypatch.setattr(parquet, "MAX_ROW_CHARACTERS", 1000)
    monkeypatch.setattr(parquet, "_ROW_BYTES", 4000)

    def read(texts):
        table = pyarrow.table({"text": texts, "unread": ["b" * 9000] * len(texts)})
        pyarrow.parquet.write_table(table, tmp_path / "a", use_dictionary=dictionary)
        return [row.text for row in read_passages(tmp_path / "a")]

    assert read(["語" * 1000, "a"]) == ["語" * 1000, "a"]
    for size in (1001, 9000):
        with pytest.raises(InputError, match="a, row 51: a row exceeds"):
            read(["a"] * 50 + ["a" * size])
    monkeypatch.delattr(pyarrow.parquet.ParquetFile, "iter_batches")
    for huge in ("a" * 9000, [""] * 9000):
        with pytest.raises(InputError, match="from row 1: a row exceeds"):
            read([huge])


def test_short_lines_and_strings_are_prompts(read):
    expected = [Passage(prompt="Why?"), Passage(prompt="once upon a time")]
    assert read("a.txt", "Why?\n\nonce upon a time") == expected
    assert read("a.json", '["Why?", "once upon a time"]') == expected
    assert read("a.json", '{"prompts": ["Why?", "once upon a time"]}') == expected
    assert read("a.txt", "Why?\nSo.", "text")[1] == Passage(text="So.", continues=True)
    with pytest.raises(InputError, match="plain text and has no field 'blurb'"):
        read("a.txt", "Why?", "blurb")


def test_running_text_is_the_same_wrapped_or_not(read):
    paragraphs = [f"Part {n} goes on, " + "and on it goes " * 30 + "to its end." for n in range(4)]
    expected = [Passage(text=text, continues=True) for text in paragraphs]
    assert read("a.txt", "\n".join(paragraphs)) == expected
    assert read("a.txt", " ".join(paragraphs)) == expected
    assert read("a.txt", "\n\n".join(map(textwrap.fill, paragraphs))) == expected


def test_a_folder_has_one_text_a_file(tmp_path):
    with pytest.raises(InputError, match="holds no file to read"):
        list(read_passages(tmp_path))
    (tmp_path / "sub").mkdir()
    texts = [f"{name} " * 120 + "\nend" for name in "abc"]
    for name, text in zip(["license-plates.txt", "notice.TXT", "sub/c.md"], texts, strict=True):
        (tmp_path / name).write_text(text + "\n", encoding="utf-16")
    for name in [".hidden.txt", "README.de.md", "index.json", "Licence.txt", "LICENSE-MIT.md"]:
        (tmp_path / name).write_text("other")
    assert list(read_passages(tmp_path)) == [Passage(text=text) for text in texts]


def test_a_folder_of_shards_is_read_in_order(tmp_path):
    (tmp_path / "0.jsonl").write_text(as_lines(["a"]))
    (tmp_path / "1.csv").write_text(as_table(["b"]))
    for name in ["LICENSE.txt", "NOTICE.txt", "dataset_info.json"]:
        (tmp_path / name).write_text("other")
    assert [row.text for row in read_passages(tmp_path)] == ["a", "b"]


@pytest.mark.parametrize("name", ["a.jsonl", "array.json", "a.csv"])
def test_the_start_of_a_large_file_costs_little_memory(tmp_path, name):
    (tmp_path / name).write_text(WRITERS[name](["word " * 200] * 10_000))
    tracemalloc.start()
    try:
        assert sum(1 for _ in islice(read_passages(tmp_path / name), 500)) == 500
        assert tracemalloc.get_traced_memory()[1] < 2_000_000
    finally:
        tracemalloc.stop()
