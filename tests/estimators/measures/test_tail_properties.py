"""A tail is that of its weighted sample, however the sample is cut up, merged and stored."""

import itertools
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tailsweep.estimators.measures import Curve, Flag
from tailsweep.estimators.measures.tail import Sections, Tally, merge
from tailsweep.estimators.models import Components, Support
from tailsweep.pipelines.store.contents import Pilot
from tailsweep.pipelines.store.files import files_at
from tailsweep.pipelines.store.tails import Piece, Span, TailStore

SHARES = np.array([0.25, 0.75])
# Small whole numbers give atoms and losses on edges, and the rest every order of magnitude.
amounts = st.integers(-3, 6).map(float) | st.floats(-1e50, 1e50).filter(lambda x: abs(x) > 1e-50)


@dataclass
class Sample:
    edges: np.ndarray
    losses: np.ndarray
    weights: np.ndarray

    def __len__(self):
        return len(self.losses)

    def tail(self, start=0, stop=None):
        losses, weights = self.losses[start:stop], self.weights[start:stop]
        components = Components(np.zeros(2), np.full(2, np.inf))
        tally = Tally(self.edges, Sections(self.edges[::2], components))
        tally.add(losses[:, None], weights[:, None])
        tally.add_parts(losses, weights, lambda rows: np.outer(abs(losses[rows]), SHARES))
        return tally.tail(len(losses))

    def blocks(self, data):
        cuts = data.draw(st.lists(st.integers(0, len(self)), min_size=2, max_size=9))
        return [self.tail(*ends) for ends in itertools.pairwise([0, *sorted(cuts), len(self)])]

    def assert_is_in(self, tail):
        assert tail.samples == len(self)
        for row, inside in zip(tail.table, self._between(self.edges), strict=True):
            losses, weights = self.losses[inside], self.weights[inside]
            mass, moment, square, least, greatest = row
            assert [mass, square] == pytest.approx([weights.sum(), weights @ weights], 1e-12, 0)
            assert abs(moment - weights @ losses) <= 1e-12 * (weights @ abs(losses))
            assert (least, greatest) == (losses.min(initial=np.inf), losses.max(initial=-np.inf))
        sums = self._between(self.edges[::2]) @ (self.weights * abs(self.losses))
        np.testing.assert_allclose(tail.parts, np.outer(sums, SHARES), rtol=1e-12)

    def _between(self, edges):
        low, high = edges[:, None], np.append(edges[1:], np.inf)[:, None]
        return (self.losses > low) & (self.losses <= high) & (self.weights > 0)


@st.composite
def samples(draw):
    edges = draw(st.lists(amounts, min_size=1, max_size=12)) + [-np.inf] * draw(st.booleans())
    weights = st.sampled_from([1.0, 0.0]) | st.floats(1e-30, 1e3)
    pairs = draw(st.lists(st.tuples(amounts, weights), min_size=1, max_size=20))
    return Sample(np.unique(edges), *np.array(pairs).T.copy())


@settings(max_examples=40)
@given(samples(), st.data())
def test_blocks_merged_in_any_order_give_the_tail_of_the_sample(sample, data):
    tails = sample.blocks(data)
    sample.assert_is_in(sample.tail())
    sample.assert_is_in(merge(tails))
    while len(tails) > 1:
        first, second = (tails.pop(data.draw(st.integers(0, len(tails) - 1))) for _ in range(2))
        tails.append(first + second)
    sample.assert_is_in(tails[0])


@settings(max_examples=25)
@given(samples(), st.data(), st.sampled_from([2, 4, 8]))
def test_merging_aligned_runs_first_changes_no_bit(sample, data, run):
    tails = sample.blocks(data)
    whole = merge(tails)
    grouped = merge([merge(tails[k : k + run]) for k in range(0, len(tails), run)])
    assert grouped.table.tobytes() == whole.table.tobytes()
    assert grouped.parts.tobytes() == whole.parts.tobytes()


@settings(max_examples=50)
@given(samples(), amounts)
def test_a_curve_is_exact_at_edges_and_within_its_bounds_between(sample, between):
    curve, losses = Curve([sample.tail()], Support(-np.inf, np.inf)), sample.losses
    for x in filter(np.isfinite, [*sample.edges, max(between, sample.edges[0])]):
        above = sample.weights * (losses > x) / len(sample)
        for reading, exact, size in [
            (curve.survival(x), above.sum(), sample.weights.mean()),
            (curve.stop_loss(x), above @ (losses - x), sample.weights @ (abs(losses) + abs(x))),
        ]:
            assert x not in sample.edges or reading.below == reading.above == 0
            rounding = 1e-12 * size
            assert -reading.below - rounding <= exact - reading.mean <= reading.above + rounding


@settings(max_examples=30)
@given(samples(), st.floats(1e-9, 0.999))
def test_with_a_bin_for_each_loss_the_quantile_is_the_samples(sample, probability):
    losses, weights = sample.losses, sample.weights
    tail = replace(sample, edges=np.unique([-np.inf, *losses])).tail()
    quantile = Curve([tail], Support(-np.inf, np.inf)).quantile(probability)
    assert np.mean(weights * (losses > quantile)) <= probability * (1 + 1e-12)
    assert quantile == -np.inf or np.mean(weights * (losses >= quantile)) > probability * 0.999999


@settings(max_examples=15)
@given(samples(), st.frozensets(st.sampled_from(Flag)), st.integers(1, 3))
def test_a_stored_tail_comes_back_bit_for_bit(tmp_path_factory, sample, flags, count):
    tails = [replace(sample, weights=sample.weights * k).tail() for k in range(1, count + 1)]
    tails[0] = replace(tails[0], flags=flags)
    span = Span(range(5, 5 + count), range(len(sample)))
    tail_store = TailStore(files_at(tmp_path_factory.mktemp("store")), "tails", (len(sample),))
    plan = {"edges": sample.edges.tolist(), "sections": None}
    pilot = Pilot("plain", "", plan, Support(-np.inf, np.inf), 0.0)
    tail_store.save(Piece.of(span, tails, [0.1] * count), pilot)
    piece = tail_store.load(*tail_store.spans(), pilot)
    for number, tail in zip(span.replications, tails, strict=True):
        back = piece.tail(number, sample.edges)
        assert (back.samples, back.flags) == (tail.samples, tail.flags)
        assert back.table.tobytes() == tail.table.tobytes()
        assert back.parts.tobytes() == tail.parts.tobytes()
