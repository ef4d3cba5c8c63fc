import numpy as np
import pytest
from matplotlib.figure import Figure

import tailsweep as ts


def test_the_picture_of_an_index_comes_from_the_store(study, store, client):
    study["sweep"] = {"simulation.estimator": ["plain", "index"]}
    results = ts.run(study, store, client=client)
    assert np.isnan(results.pilot_r_squared[0])
    assert 0.5 < results.pilot_r_squared[1] < 1

    figure = Figure()
    ax = ts.plot_index(store, ax=figure.subplots())
    index, losses = np.asarray(ax.collections[0].get_offsets()).T
    assert np.corrcoef(index, losses)[0, 1] > 0.8
    knots, density = figure.axes[1].lines[0].get_data()
    assert np.trapezoid(density, knots) == pytest.approx(1, abs=0.01)
    with pytest.raises(ts.InputError, match="no stored pilot"):
        ts.plot_index(store, estimator="plain")
