import re

import pytest

from wmbench import prose_passages, reference_prose


@pytest.fixture(scope="module")
def passages():
    return list(prose_passages())


def test_there_are_thousands_of_distinct_long_passages(passages):
    assert len(set(passages)) == len(passages) > 2000
    assert min(len(passage.split()) for passage in passages) >= 300


def test_only_the_president_speaks(passages):
    text = "\n".join(passages + reference_prose())
    assert not re.search(r"[\[\]]|\((Applause|Laughter)|Audience member|The President\. ", text)


def test_prompts_are_apart_from_the_reference(passages):
    def sentences(texts):
        return {part for text in texts for part in text.split(". ") if len(part) > 100}

    reference = sentences(reference_prose())
    assert len(reference) > 2000
    assert len(reference & sentences(passages)) < len(reference) / 100
