import textwrap

import pytest

TEXT = " The café by the old bridge shut.\n\nIt is well-known why.\n- Rent\n"


def test_every_setting_at_once(attack):
    assert attack("rewrap:width=20:indent=2:quote=2:crlf=true:decompose=true", [TEXT]) == [
        "> >    The cafe\u0301 by\r\n> >   the old bridge\r\n> >   shut.\r\n> >\r\n"
        "> >   It is\r\n> >   well-known\r\n> >   why.\r\n> >   - Rent\r\n"
    ]


@pytest.mark.parametrize("width", [5, 40, 72])
def test_paragraphs_are_wrapped_as_textwrap_does(attack, texts, width):
    wrapper = textwrap.TextWrapper(width, break_long_words=False, break_on_hyphens=False)
    texts = [text.strip() for text in texts]
    expected = ["\n\n".join(map(wrapper.fill, text.split("\n\n"))) for text in texts]
    assert attack("rewrap", texts, width=width) == expected


def test_short_lines_stay_as_they_are(attack):
    texts = [TEXT, "", " \n", "a\tb  c "]
    assert attack("rewrap", texts) == texts
    assert attack("rewrap:quote=1", ["", "a\r\nb"]) == ["", "> a\n> b"]


def test_lines_break_without_spaces_but_not_at_a_no_break_space(attack):
    assert attack("rewrap:width=4", ["今日は雨、明日は晴れ。"]) == ["今日は\n雨、明日\nは晴れ。"]
    assert attack("rewrap:width=6", ["is 10\xa0km off"]) == ["is\n10\xa0km\noff"]
