"""The forward values of bonds in each rating, as in CreditMetrics (Gupton, Finger and Bhatia 1997).

A bond pays its coupon once a year, on dates counted back from its maturity, and its face at
maturity. With c(s) its cash flow at time s, its value in rating r at the end of period t is

    sum over t - 1 < s <= t of c(s)  +  sum over s > t of c(s) / (1 + f_r(s - t))^(s - t),

where f_r is the rating's forward zero curve, the same at the end of every period.
"""

import numpy as np
from numpy.typing import NDArray

from ...arrays import Matrix, Vector


def bond_values(
    face: Matrix, coupon: Vector, maturity: Vector, years: Vector, rates: Matrix
) -> NDArray[np.float64]:
    """By bond, period and rating; 0 once a bond has been repaid.

    `face` is by bond and period, `coupon` a yearly rate, and `maturity` in years from today.
    `rates` are by rating and by the rising `years`, and compound yearly. A curve is linear between
    its years, and flat before the first and after the last.
    """
    horizon = face.shape[1]
    terms, term = np.unique(maturity, return_inverse=True)
    last_period = np.ceil(terms).astype(np.int64)
    own = np.arange(len(terms))
    # The cash flow of the k-th period after a valuation comes k - lead years after it.
    lead = last_period - terms
    waits = np.maximum(np.arange(last_period.max(initial=1)) - lead[:, None], 0)
    left = last_period[:, None] - np.arange(1, horizon + 1)
    final = own[:, None], np.maximum(left, 0)

    values = np.empty((*face.shape, len(rates)))
    for rating, curve in enumerate(rates):
        discount = (1 + np.interp(waits, years, curve)) ** -waits
        annuity, principal = discount.cumsum(axis=1)[final], discount[final]
        values[:, :, rating] = coupon[:, None] * annuity[term] + principal[term]
    values *= (face * (left >= 0)[term])[:, :, None]
    return values
