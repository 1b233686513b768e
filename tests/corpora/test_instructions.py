"""The built-in requests for chat models."""

from collections import Counter

from wmbench_corpora.instructions import Instructions


def test_requests_are_many_distinct_and_varied():
    passages = list(Instructions().passages(None))
    assert all(passage.text is None for passage in passages)
    requests = [passage.prompt for passage in passages]
    assert len(set(requests)) == len(requests) >= 256
    assert all(r == r.strip() and 8 <= len(r.split()) <= 25 for r in requests)
    openings = Counter(tuple(request.split()[:3]) for request in requests)
    assert len(openings) > 200
    assert max(openings.values()) <= 10


def test_a_field_meant_for_another_data_set_changes_nothing():
    assert list(Instructions().passages("text")) == list(Instructions().passages(None))
