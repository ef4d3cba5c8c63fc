"""Whether the series in price files are what the study says: assets' prices, or their returns."""

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from .likeness import asset_headers, is_persistent, is_signed, price_values, require_like_assets
from .missing import setting_for
from .quotes import QuoteFile, Series

Fault = tuple[np.datetime64, InputError]
"""A day whose value cannot be right. It is raised only by a window that needs that day."""

_LARGEST_TYPICAL_RETURN = 0.06  # a day; a share's is near 0.01, and so near 1 in percent
_LARGEST_INTEREST = 0.002  # a day; only cash never loses
_ENOUGH = 30  # rows, to tell what kind of numbers they are


def require_like(file: QuoteFile, parts: dict[str, Series], returns: str | None) -> None:
    """Stop unless the series that one file offers are plainly all assets."""
    if len(parts) < 2:
        return
    what = "returns" if returns else "prices"
    require_like_assets(file.table, asset_headers(list(parts), are_returns=bool(returns)), what)
    signed = [is_signed(part.believed) for part in parts.values()]
    is_other_kind = not any(signed) if returns else 2 * sum(signed) > len(signed)
    if is_other_kind or not file.is_plain:  # `require_kind` tells prices from returns
        return
    if returns:
        # Those that are merely too large may be in percent, which `require_kind` says.
        unsigned = {name for name, has_losses in zip(parts, signed, strict=True) if not has_losses}
        described = {n: _unlike_returns(p) if n in unsigned else "" for n, p in parts.items()}
        if any(_unlike_returns(part) for name, part in parts.items() if name not in unsigned):
            return
    else:
        days = np.unique(np.concatenate([part.days for part in parts.values()]))
        prices = np.full((len(days), len(parts)), np.nan)
        for k, part in enumerate(parts.values()):
            prices[days.searchsorted(part.days), k] = part.believed
        described = price_values(list(parts), prices)
    require_like_assets(file.table, described, what)


def require_kind(series: dict[str, list[Series]], returns: str | None) -> None:
    """Stop at returns that are given as prices, and the reverse, and at unmarked percentages."""
    parts = [(name, part) for name, own in series.items() for part in own]
    for name, part in sorted(parts, key=lambda each: not is_signed(each[1].believed)):
        given = _given(part)
        if returns and (cause := _unlike_returns(part)):
            raise InputError(f'{part.table.source}: "{name}" {cause}. {_remedy(given)}')
        if not returns and is_signed(given) and not is_persistent(given):
            advice = 'These look like returns: if so, set returns = "simple" or returns = "log".'
            raise impossible_values(name, part, None, advice)[0][1]
    if not returns and all(_are_ratios(_given(part)) for _, part in parts):
        raise InputError(
            f"{parts[0][1].table.source}: the values scatter around 1, like each day's price "
            'divided by the one before. Subtract 1 and set returns = "simple", or give prices.'
        )


def percent_note(series: dict[str, list[Series]]) -> str:
    largest = max(np.abs(_given(part)).max(initial=0) for own in series.values() for part in own)
    return f"returns taken to be in percent, so that the largest is {100 * largest:.3g} %"


def impossible_values(
    name: str, part: Series, returns: str | None, advice: str = ""
) -> list[Fault]:
    if returns:
        wrong = part.values <= -1 if returns == "simple" else np.abs(part.values) > 10
        kind, cause = "return", "is a loss of everything, or no return at all"
    else:
        wrong, kind, cause = part.values <= 0, "price", "is not positive"
    rows, faults = np.flatnonzero(wrong).tolist(), []
    others = f" In all, {len(rows)} cells of this column are wrong." * (len(rows) > 1)
    for row, cell in zip(rows, part.table.cells(part.column)[wrong].tolist(), strict=True):
        remedy = advice or f"Correct it or, if it marks a gap, set {setting_for(cell)}."
        text = f'the {kind} of "{name}" on {part.days[row]} is {cell}, which {cause}. {remedy}'
        faults.append((part.days[row], part.table.error(row, part.column, text + others)))
    return faults


def _unlike_returns(part: Series) -> str:
    given = _given(part)
    typical = np.median(np.abs(given[given != 0])) if given.any() else 0
    days = np.unique(part.days).astype(np.int64)
    step = np.median(np.diff(days)) if len(days) > 1 else 1
    never_loses = len(given) >= _ENOUGH and given.min() > 0
    limit = _LARGEST_INTEREST * step if never_loses else np.inf
    if typical > min(_LARGEST_TYPICAL_RETURN * min(step**0.5, 3), limit):
        return (
            "is too large for returns" if given.min() < 0 else "is never negative, unlike returns"
        )
    return ""


def _remedy(returns: NDArray[np.float64]) -> str:
    typical = float(np.median(np.abs(returns[returns != 0])))
    size = f"A typical one is {typical:.3g}, which would be {100 * typical:,.0f} %."
    if returns.min() < 0:
        return f"{size} If they are in percent, set percent = true."
    if _are_ratios(returns):
        return f"{size} If they are ratios of prices, subtract 1."
    return f"{size} They look like prices: if so, remove the key returns."


def _given(part: Series) -> NDArray[np.float64]:
    values = part.believed[np.argsort(part.days, kind="stable")]
    return values[~np.isnan(values)]


def _are_ratios(values: NDArray[np.float64]) -> bool:
    near_one = len(values) >= _ENOUGH and abs(float(np.median(values)) - 1) < 0.02
    return near_one and not is_persistent(values)
