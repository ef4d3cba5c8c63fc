"""The curves and the two bonds are those of the CreditMetrics technical document (1997)."""

import numpy as np
import pytest

from tailsweep.estimators.models.credit.bonds import bond_values

YEARS = np.array([1.0, 2, 3, 4])
RATES = (
    np.array(
        [
            [3.60, 3.65, 3.72, 4.10, 5.55, 6.05, 15.05],
            [4.17, 4.22, 4.32, 4.67, 6.02, 7.02, 15.02],
            [4.73, 4.78, 4.93, 5.25, 6.78, 8.03, 14.03],
            [5.12, 5.17, 5.32, 5.63, 7.27, 8.52, 13.52],
        ]
    ).T
    / 100
)


def test_the_two_bonds_of_creditmetrics():
    found = bond_values(
        np.full((2, 1), 100.0), np.array([0.06, 0.05]), np.array([5.0, 3]), YEARS, RATES
    )
    expected = [
        [109.353, 109.172, 108.643, 107.531, 102.006, 98.086, 83.626],
        [106.588, 106.493, 106.304, 105.643, 103.151, 101.392, 88.713],
    ]
    np.testing.assert_allclose(found[:, 0], expected, atol=5e-4)


def by_cash_flows(face, coupon, maturity, period, curve):
    total = 0.0
    for date in np.arange(maturity, period - 1, -1):
        wait = max(date - period, 0)
        flow = face * (coupon + (date == maturity))
        total += flow / (1 + np.interp(wait, YEARS, curve)) ** wait
    return total


@pytest.mark.parametrize("maturity", [0.25, 1, 1.5, 2, 3, 3.75, 12.5])
def test_every_period_matches_a_sum_over_cash_flows(maturity):
    face = np.array([[50.0, 50, 50], [100, 80, 60]])
    found = bond_values(face, np.array([0, 0.04]), np.array([7, maturity]), YEARS, RATES)
    expected = [
        [by_cash_flows(face[1, t], 0.04, maturity, t + 1, curve) for curve in RATES]
        for t in range(3)
    ]
    np.testing.assert_allclose(found[1], expected, rtol=1e-13)


def test_a_bond_that_matures_is_worth_its_last_payment_and_then_nothing():
    found = bond_values(np.full((1, 3), 100.0), np.array([0.05]), np.array([1.5]), YEARS, RATES)
    assert found[0, 0, 0] == pytest.approx(5 + 105 / 1.036**0.5)
    assert found[0, 1:].tolist() == [[105] * 7, [0] * 7]
