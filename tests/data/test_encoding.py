import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wmbench import read_passages
from wmbench.data.encoding import CHUNK_BYTES, decode_chunks, decode_text, read_text
from wmbench.errors import InputError

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
WESTERN = "“CAFÉ” – naïve, at 5 €\n\nsecond line\n"
texts = st.text("a \n\té€я語👍\u2028\u0085")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252", *WIDE])
def test_every_way_of_saving_gives_the_same_text(encoding, newline):
    assert decode_text(WESTERN.replace("\n", newline).encode(encoding), "f") == WESTERN


@pytest.mark.parametrize("encoding", WIDE)
@pytest.mark.parametrize("text", ["a", "Привет, мир и все в нём\n", "你好，世界。\n再见\n", "a 👍"])
def test_wide_text_needs_no_mark(text, encoding):
    assert decode_text(text.encode(encoding), "f") == text


@seeded
@given(texts, st.sampled_from(["utf-8", *WIDE]), st.sampled_from(["\r\n", "\r"]), st.integers(1, 9))
def test_where_chunks_end_does_not_matter(text, encoding, newline, size):
    data = ("\ufeff>" + text.replace("\n", newline)).encode(encoding)
    chunks = [data[:4], *(data[at : at + size] for at in range(4, len(data), size))]
    assert "".join(decode_chunks(chunks, "f")) == ">" + text


@seeded
@given(st.binary())
def test_any_bytes_are_read_or_refused_by_name(data):
    try:
        outcome = decode_text(data, "some.txt")
    except InputError as error:
        outcome = str(error)
        assert outcome.startswith("some.txt")
    assert not {"\0", "\r"} & set(outcome)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
@pytest.mark.parametrize("offset", [-1, 0, CHUNK_BYTES])
def test_the_first_accent_may_come_late(encoding, offset):
    text = "a" * (CHUNK_BYTES + offset) + "é b"
    assert decode_text(text.encode(encoding), "f") == text


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("é\né\n".encode() + b"\xff", "line 3: not valid UTF-8"),
        ("é é é é\n".encode("cp1252") + "é é\n".encode(), "line 2: .* mixed encoding"),
        ("one\r\nПривет мир".encode("cp1251"), "line 2: not valid UTF-8 or Windows-1252"),
        ("one\n日本語の文章".encode("cp932"), "line 2: not valid UTF-8 or Windows-1252"),
        ("one\ntwo".encode("utf-16")[:-1], "line 2: not valid UTF-16"),
        ("a café\nwith a\0 hole".encode(), "line 2: a zero byte"),
        (b"PK\x03\x04rest", "Excel"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\x01\0", "binary"),
    ],
)
def test_what_is_not_text_is_refused_with_its_line(data, message):
    with pytest.raises(InputError, match=message):
        decode_text(data, "f")


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("cp932", "メモ\n図書館\n"),
        ("cp932", "Excel のデータ"),
        ("iso2022_jp", "Re: 会議"),
        ("euc_jp", "海\n空\n"),
        ("gbk", "早安\n"),
        ("big5", "下雨\n"),
        ("cp949", "바다\n"),
        ("cp1251", "Где ты?\n"),
        ("koi8_r", "id,text\n1,Это мой дом\n"),
        ("cp1253", "Πού πας;"),
        ("cp1250", "Mały pies śpi pod stołem."),
        ("cp1250", "Děti přišly pozdě večer."),
        ("cp1254", "Kardeşim dışarıda çalışıyor."),
        ("mac_roman", "It’s the café “Nord”."),
        ("cp850", "Die Tür ist schön, das Mädchen müde."),
    ],
)
def test_a_short_text_in_another_encoding_is_refused_until_that_is_named(encoding, text):
    with pytest.raises(InputError, match=r"line \d: .*--encoding"):
        decode_text(text.encode(encoding), "f")
    assert decode_text(text.encode(encoding), "f", encoding) == text


PHRASES = {
    "cp932": "海|5円|iPhone用|A案",
    "euc_jp": "A案|3月|5円",
    "euc_kr": "A형|3월|PC방",
    "gbk": "3月|是 OK|卡拉OK",
    "big5": "台北|T恤|打開 PDF",
    "koi8_r": "5 кг|Windows и Linux|в 2020 г.",
    "cp1251": "я|5 кг|Windows и Linux",
    "cp1253": "το PDF|η Google|ο 1ος",
    "cp1255": "Tom ו Ann|פרק 1|זה OK",
    "cp1256": "Tom و Ann|في 2020",
    "cp1250": "Dobrý večer|tři|Vážený pán má dnes klíček|Proszę|być|első|kuća|Bună ziua",
    "cp1254": "Nasılsın?|değil|İstanbul|öğle|şimdi",
    "cp850": "voilà|hôtel|schön|Straße|São Paulo|città|20°C",
    "mac_roman": "Noël|Mädchen|España|¡Hola!|día|está aquí|wait…|ÓRDENES",
}


@pytest.mark.parametrize("encoding", PHRASES)
@pytest.mark.parametrize("end", ["", "\r\n"])
def test_a_word_or_two_do_not_pass_for_western(encoding, end):
    for phrase in PHRASES[encoding].split("|"):
        with pytest.raises(InputError, match=r"line 1: .*--encoding"):
            decode_text((phrase + end).encode(encoding), "f")


@pytest.mark.parametrize("end", ["", "\n"])
def test_a_western_word_or_two_are_read_if_they_show_it(end):
    phrases = (
        "café|père|la forêt|Mise à jour|crème brûlée|cœur|Straße|España|não|così|øl|være|Tomáš|"
        "Il file è vuoto|don’t|“Hello”|5 €|1990–2000|Name the river—briefly…"
    )
    for phrase in phrases.split("|"):
        assert decode_text((phrase + end).encode("cp1252"), "f") == phrase + end


def test_what_cannot_be_told_is_refused_only_while_it_is_short():
    data = "Bunã".encode("cp1252")
    with pytest.raises(InputError, match=r"line 2: .*too short .*--encoding \(perhaps cp1252"):
        decode_text(b"one\n" + data, "f")
    assert decode_text(b"one\n" * 100 + data, "f").endswith("Bunã")


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("word", ["я", "Привет", "ναι", "שלום", "مرحبا"])
def test_a_wide_word_needs_no_zero_byte(word, encoding):
    assert decode_text(word.encode(encoding), "f") == word


@pytest.mark.parametrize("data", ["Номер\n7\n".encode("cp1251"), b"seven\0teen"])
def test_the_flag_is_named_only_for_files_that_it_reaches(tmp_path, data):
    (file := tmp_path / "a.txt").write_bytes(data)
    with pytest.raises(InputError, match=r"save it as UTF-8$"):
        read_text(file, 100)
    with pytest.raises(InputError, match="--encoding"):
        read_text(file, 100, None)


def test_a_refusal_suggests_an_encoding():
    with pytest.raises(InputError, match="perhaps cp932"):
        decode_text("来週の予定をメールで送ってください。".encode("cp932"), "f")


@pytest.mark.parametrize(
    "text",
    [
        "Où est passé le cœur de l’été ? Çà et là.",
        "¿Cuántos años tiene? ¡Ojalá! El 2º piso.",
        "As opções não são fáceis, irmã.",
        "Þú átt góðan dag. Kesäyö. Grüße, STRAßE. Smørbrød på øya.",
        "Tomáš paid £3 for 2½ m³ at 5°C, or 10 µg.\n• • •\n© Acme™",
    ],
)
def test_western_text_is_not_mistaken_for_another(text):
    assert decode_text(text.encode("cp1252"), "f") == text


def test_read_text_refuses_what_is_missing_a_folder_or_too_large(tmp_path):
    file = tmp_path / "a.txt"
    with pytest.raises(InputError, match="does not exist"):
        read_text(file, 10)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path, 10)
    file.write_bytes(b"0123456789")
    assert read_text(file, 10) == "0123456789"
    with pytest.raises(InputError, match="limit of 9 bytes"):
        read_text(file, 9)


@pytest.mark.parametrize(
    ("encoding", "text"),
    [
        ("Shift_JIS", "会議の記録\n"),
        ("iso-2022-jp", "会議の記録\n"),
        ("windows-1250", "Příliš žluťoučký kůň\n"),
        ("cp1252", "Ã© Ã¨ àéîõü\n"),
        ("utf-8-sig", "café\n"),
        ("utf-16", "会議の記録\n"),
    ],
)
def test_a_named_encoding_is_used_wherever_chunks_end(tmp_path, encoding, text):
    data = text.encode(encoding)
    chunks = [data[:4], *(data[at : at + 1] for at in range(4, len(data)))]
    assert "".join(decode_chunks(chunks, "f", encoding)) == text
    (tmp_path / "a.txt").write_bytes(data)
    assert read_text(tmp_path / "a.txt", 100, encoding=encoding) == text
    for path in (tmp_path, tmp_path / "a.txt"):
        assert [row.prompt for row in read_passages(path, encoding=encoding)] == [text.strip()]


def test_a_byte_order_mark_wins_over_the_name_and_need_not_be_there():
    assert decode_text("café".encode("utf-8-sig"), "f", "cp1251") == "café"
    for order in ("utf-16-le", "utf-16-be"):
        assert decode_text("café".encode(order), "f", "utf-16") == "café"
    with pytest.raises(InputError, match="line 2: not valid UTF-8"):
        decode_text("a\ncafé".encode("cp1252"), "f", "utf-8")


@pytest.mark.parametrize("name", ["", "klingon", "base64", "rot13", "idna", "undefined", "a\0"])
def test_what_is_no_encoding_of_text_is_refused(name):
    with pytest.raises(InputError, match="not a known encoding"):
        decode_text(b"", "f", name)
