"""A book's losses given default: their means, and their standard deviations."""

import numpy as np

from ...estimators.arrays import Vector
from ...estimators.models.credit.rows import too_spread
from ..errors import InputError
from .dependence import fractions
from .names import is_percent
from .roles import Roles
from .table import DataTable

_ROUNDED = 0.011  # how far from 1 an lgd and a recovery rate may add up, if both have two places


def read_lgd(table: DataTable, roles: Roles) -> Vector:
    if roles.lgd is None:
        if roles.recovery is None:
            return np.ones(len(table))
        try:  # To 15 places, 1 - 0.55 is the float that an lgd of 0.45 gives.
            return (1 - _shares(table, roles.recovery)).round(15)
        except InputError as error:
            advice = (
                f'If these are no recovery rates, set ignore = ["{table.headers[roles.recovery]}"].'
            )
            raise InputError(f"{error} {advice}") from None
    lgd = _shares(table, roles.lgd)
    if roles.recovery is not None:
        try:
            recovery = _shares(table, roles.recovery)
        except InputError:  # amounts or remarks, which are no rival
            return lgd
        table.refuse(
            (abs(lgd + recovery - 1) > _ROUNDED) & recovery.any(),
            roles.recovery,
            lambda cell: (
                f"{cell} and the lgd of this row do not add up to 1. Say which to use: columns = "
                f'{{ lgd = "{table.headers[roles.lgd or 0]}" }} or '
                f'columns = {{ recovery = "{table.headers[roles.recovery or 0]}" }}.'
            ),
        )
    return lgd


def read_lgd_sd(
    table: DataTable, roles: Roles, lgd: Vector, setting: float | None, k: float | None
) -> Vector:
    """From a column, or from one of the settings lgd_sd and lgd_k."""
    if k is not None:
        if roles.lgd_sd is not None:
            header = table.headers[roles.lgd_sd]
            raise table.header_error(
                f'the variance of lgd is given twice: by column "{header}" and by lgd_k. Remove '
                f'lgd_k, or set ignore = ["{header}"].'
            )
        if roles.lgd_source is None:
            raise table.header_error("lgd_k needs a column lgd, with the means of the losses.")
        return sd_from_k(lgd, k)
    if roles.lgd_sd is not None and setting is not None:
        header = table.headers[roles.lgd_sd]
        raise table.header_error(f'lgd_sd is given twice: by column "{header}" and by the setting.')
    if roles.lgd_source is None and (setting or roles.lgd_sd is not None):
        raise table.header_error("lgd_sd needs a column lgd, with the means that it varies around.")
    if roles.lgd_sd is None:
        deviations = np.where((lgd > 0) & (lgd < 1), setting or 0.0, 0.0)
    else:
        deviations = fractions(table, roles.lgd_sd, "a standard deviation of lgd")
    if (wrong := too_spread(lgd, deviations)).any():
        row = int(wrong.argmax())
        raise table.error(
            row,
            roles.lgd_source if roles.lgd_sd is None else roles.lgd_sd,
            f"an lgd with the mean {lgd[row]:g} cannot have the standard deviation "
            f"{deviations[row]:g}. It must be below {np.sqrt(lgd[row] * (1 - lgd[row])):.4g}.",
        )
    return deviations


def sd_from_k(lgd: Vector, k: float) -> Vector:
    return np.sqrt(lgd * (1 - lgd) / k)


def _shares(table: DataTable, column: int) -> Vector:
    shares = fractions(table, column, "a share of the exposure")
    header = table.headers[column]
    if is_percent(header) and 0 < shares.max() <= 0.01 and "%" not in "".join(table.cells(column)):
        raise table.header_error(
            f'column "{header}" says percent, but has no value above 1. If 0.45 means 45%, take '
            "the unit out of the header; if it means 0.45%, write the sign in the cells."
        )
    return shares
