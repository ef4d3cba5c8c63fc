"""Everything that has a `sample` takes its points in every way that a simulation does."""

import numpy as np
import pytest
from scipy import stats

import tailsweep as ts

LAWS = [
    ts.Clayton(2, dim=3),
    ts.StudentT(df=4, scale=np.eye(2)),
    ts.Triangle((0, 0), (1, 0), (0, 1)),
]


@pytest.mark.parametrize("law", LAWS)
def test_a_name_and_its_class_give_the_same_sample(law):
    by_name = law.sample(7, 1, points="halton")
    np.testing.assert_array_equal(by_name, law.sample(7, 1, points=ts.Halton))
    assert not np.array_equal(by_name, law.sample(7, 1))
    given = ts.UnscrambledSobol(5)
    np.testing.assert_array_equal(law.sample(7, points=given), law.sample(7, points=type(given)))


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("engine", [stats.qmc.Sobol(2, rng=1), stats.qmc.LatinHypercube])
def test_an_engine_gives_the_same_law(law, engine):
    sample = law.sample(512, 1, points=engine)
    assert stats.ks_2samp(sample[:, -1], law.sample(4096, 2)[:, -1]).pvalue > 0.01
    assert len(law.sample(0, 1, points=engine)) == 0


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    ("points", "words"), [("sobel", "Choose from sobol"), (ts.Sobol(1), "dimensions, not 1")]
)
def test_mistakes_are_named(law, points, words):
    with pytest.raises(ValueError, match=words):
        law.sample(4, points=points)
