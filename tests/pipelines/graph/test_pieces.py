import pytest

import tailsweep as ts
from studies import assert_same_numbers
from tailsweep.pipelines.graph import pieces
from tailsweep.pipelines.store.tails import Span
from tailsweep.pipelines.store.tree import Tree


@pytest.mark.parametrize("n", [1, 4096, 10_000, 2**20 + 5])
@pytest.mark.parametrize("work", [10, 10**4, 10**7])
def test_tasks_cover_every_sample_once(n, work):
    spans = pieces.missing(Tree(n), Span(range(5), range(n)), work)
    for replication in range(5):
        own = sorted(
            (s.samples.start, s.samples.stop) for s in spans if replication in s.replications
        )
        assert [start for start, _ in own] + [n] == [0] + [stop for _, stop in own]
    assert all(s.size * work <= 20e9 or len(s.samples) <= max(4096, n / 32) for s in spans)


def test_the_largest_n_makes_a_bounded_number_of_tasks():
    assert len(pieces.missing(Tree(2**36), Span(range(32), range(2**36)), 10**6)) <= 32 * 64


def test_the_size_of_tasks_changes_no_digit(study, client, monkeypatch, submitted):
    study["simulation"] = {"n": 10_000, "replications": 3}
    monkeypatch.setattr(pieces, "SHORT_TASK", 1e3)
    shared = ts.run(study, client=client)
    assert len(submitted.spans) == 1
    submitted.clear()
    monkeypatch.setattr(pieces, "_LONGEST_TASK", 0)
    monkeypatch.setattr(pieces, "SHORT_TASK", 0)
    assert_same_numbers(ts.run(study, client=client), shared)
    assert len(submitted.spans) == 9
