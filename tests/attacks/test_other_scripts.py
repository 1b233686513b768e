"""Attacks on text that is not English, above all on text without spaces."""

import re

import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein

from wmbench_attacks._sentences import sentence_spans
from wmbench_attacks._words import remove_spans, word_spans
from wmbench_attacks.paraphrase.judging import has_the_form

CHINESE = (
    "早上下雨了。我们没有出门。妹妹在家画画。爸爸修好了椅子。中午天晴了。"
    "大家去了公园。湖边有很多人。有人在放风筝。我们买了水果。天黑以后才回家。"
)
JAPANESE = (
    "朝は雨だった。妹は絵をかいた。父はイスを直した。昼には晴れた。みんなで公園へ行った。" * 2
)
THAI = "เมื่อเช้าฝนตกหนักเราจึงอยู่บ้าน ตอนบ่ายแดดออกทุกคนไปเดินเล่นที่สวน" * 2
KOREAN = "아침에 비가 와서 우리는 집에 있었다. 오후에는 날이 개어 모두 공원에 갔다."


def words(text):
    return [text[start:end] for start, end in word_spans(text)]


def test_a_character_is_a_word_with_its_marks_and_punctuation():
    assert words("他用GPT-2写了「好」。 ที่นี่") == [
        "他",
        "用",
        "GPT-2",
        "写",
        "了",
        "「好」。",
        "ที่",
        "นี่",
    ]
    spaced = f"“Well,” (she said)—naïve 🙂\xa0привет {KOREAN}"
    assert words(spaced) == spaced.split()


def test_removing_a_character_keeps_the_space_beside_it():
    assert remove_spans("GPT和 BERT", [(3, 4)]) == "GPT BERT"


@pytest.mark.parametrize(
    "expected",
    [
        ["下雨了。", "他说「走吧。」", "真的吗？", "iPhone也湿了！", "好"],
        ["बारिश हुई। ", "هل انتهى؟ ", "हम घर पर रहे।"],
    ],
)
def test_the_stops_of_other_scripts_end_sentences(expected):
    text = "".join(expected)
    assert [text[a:b] for a, b in sentence_spans(text)] == [it.strip() for it in expected]


@pytest.mark.parametrize("text", [CHINESE, JAPANESE, THAI], ids=["zh", "ja", "th"])
@pytest.mark.parametrize("name", ["deletion", "addition", "copy-paste", "truncation"])
def test_each_text_is_edited_at_the_rate(attack, name, text):
    for attacked in attack(name, [text] * 20):
        assert abs(Levenshtein.distance(words(text), words(attacked)) - len(words(text)) / 10) <= 1


def test_sentence_removal_takes_its_share_in_whole_sentences(attack):
    results = attack("sentence-removal:rate=0.3", [CHINESE] * 20)
    assert np.mean([len(text) / len(CHINESE) for text in results]) == pytest.approx(0.7, abs=0.03)
    assert all(set(text.split("。")) < set(CHINESE.split("。")) for text in results)


def test_human_text_is_pasted_as_it_is_written(attack):
    human = "アイウエオカキクケコサシスセソ"
    (attacked,) = attack("copy-paste", [CHINESE], human=human)
    (pasted,) = re.findall(f"[{human}]+", attacked)
    assert pasted in human
    assert len(pasted) in (6, 7)


@pytest.mark.parametrize("name", ["homoglyph", "synonym"])
def test_an_attack_that_cannot_edit_a_script_fails(attack, tiny, name):
    models = {"model": tiny["masked"], "encoder": tiny["masked"]}
    assert attack(name, [CHINESE, KOREAN], **models) == [None, None]
    assert attack(name, [CHINESE], rate=0, **models) == [CHINESE]


def test_look_alikes_reach_cyrillic(attack):
    text = "Утром опять начался сильный ветер, поэтому все остались сегодня дома."
    (attacked,) = attack("homoglyph", [text])
    assert Levenshtein.distance(text, attacked) == 1


def test_a_paraphrase_without_spaces_is_judged_by_its_characters():
    assert has_the_form("天黑以后我们才回家。", "我们到了晚上才回去。")
    assert not has_the_form("天黑以后我们才回家。", "回家。")
    assert not has_the_form("天黑以后我们才回家。", "改写天黑以后我们才回家。")
