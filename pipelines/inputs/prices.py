"""Price files as they come: find them, check each asset's series, and put them side by side."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, Unpack

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..printing import one_line
from .archives import ARCHIVE_SUFFIXES, TABLE_SUFFIXES, stem_of, tables_in
from .likeness import asset_headers, is_persistent, is_signed, price_values, require_like_assets
from .missing import setting_for
from .names import label_key, listing, natural_order, suggestion
from .paths import from_home, locate
from .quotes import Options, QuoteFile, Series
from .returns import Prices, Returns
from .spellings import Days
from .table import Dialect

__all__ = ["Prices", "Returns", "read_prices"]

_LARGEST_TYPICAL_RETURN = 0.06  # a day; a share's is near 0.01, and so near 1 in percent
_LARGEST_INTEREST = 0.002  # a day; only cash never loses
_ENOUGH = 30  # rows, to tell what kind of numbers they are

_Sources = dict[str, list[tuple[QuoteFile, str]]]  # for each asset, its files and its name there
_Fault = tuple[np.datetime64, InputError]


def read_prices(
    source: str | Sequence[str] | Mapping[str, str],
    folder: Path,
    *,
    assets: Sequence[str] | None = None,
    returns: Literal["simple", "log"] | None = None,
    day_first: bool | None = None,
    column: str | None = None,
    percent: bool = False,
    needs_dates: bool = True,
    across_gaps: bool = True,
    **dialect: Unpack[Dialect],
) -> Prices:
    """Read a file, a folder, a pattern, a list of these, or a file for each name.

    `returns` says that the files hold returns of this kind, and `percent` that they are hundredths.
    `column` picks among a vendor's fields; by default the adjusted close comes before the close.
    The result has the `assets` in their order and spelling. A value that cannot be right is an
    error only in a window that uses it. Unless it `needs_dates`, the order of one file's rows is
    enough. Returns run `across_gaps` of a few days, or else only from one row to the next.
    """
    if returns not in (None, "simple", "log"):
        raise InputError(f'returns is "simple" or "log", not {returns!r}. Leave it out for prices.')
    if not source or (assets is not None and not assets):
        raise InputError(f"{'assets' if source else 'prices'} is empty. Name at least one.")
    if percent and not returns:
        raise InputError('percent is for returns. Set returns = "simple" or "log", or remove it.')
    options = Options(returns is not None, day_first, column, percent, needs_dates, dialect)
    if isinstance(source, Mapping):
        where, sources = "prices", _named(source, folder, assets, options)
    else:
        patterns = [source] if isinstance(source, str) else source
        where = str(folder / source) if isinstance(source, str) else "prices"
        paths = dict.fromkeys(path for pattern in patterns for path in _paths(pattern, folder))
        options = replace(options, needs_dates=needs_dates or len(paths) > 1)
        sources = _unnamed(list(paths), assets, options)
    if assets is not None:
        chosen = [_match(name, sources, where) for name in assets]
        if twice := [name for k, name in enumerate(chosen) if name in chosen[:k]]:
            raise InputError(f'assets names "{twice[0]}" twice. Remove one.')
        sources = {name: sources[key] for name, key in zip(assets, chosen, strict=True)}

    series, notes = {}, list[str]()
    for name, places in sources.items():
        parts = [file.assets[own]() for file, own in places]
        if not all(np.isnan(part.values).all() for part in parts):
            series[name] = parts
        elif assets is None and len(sources) > 1 and not isinstance(source, Mapping):
            notes.append(f'left out: "{name}", which has no values')
        else:
            raise InputError(f'{parts[0].table.source}: "{name}" has no values. Leave it out.')
    if not series:
        raise InputError(f"{where}: every value is missing. Check the download.")
    files = dict.fromkeys(file for places in sources.values() for file, _ in places)
    if assets is None and not isinstance(source, Mapping):
        for file in files:
            _require_like(file, series, sources, returns)
    _check(series, returns)
    if percent:
        notes.append(_percent_note(series))

    dates = np.unique(np.concatenate([part.days for parts in series.values() for part in parts]))
    values, faults = np.empty((len(dates), len(series))), {}
    for k, (name, parts) in enumerate(series.items()):
        values[:, k], conflicts = _on(dates, name, parts, notes)
        impossible = [fault for part in parts for fault in _impossible(name, part, returns)]
        coded = [(part.days[row], error) for part in parts for row, error in part.suspects]
        for day, error in coded + conflicts + impossible:
            place = int(dates.searchsorted(day)), k
            values[place], faults[place] = np.nan, error
    read = [file.note() for file in files]
    read.append(f"assets: {listing(series)}")
    if ignored := dict.fromkeys(name for file in files for name in file.ignored):
        read.append(f"ignored columns: {listing(ignored)}")
    offered = dict.fromkeys(own for file in files for own in file.assets)
    if others := offered.keys() - {own for places in sources.values() for _, own in places}:
        read.append(f"assets not asked for: {listing(filter(others.__contains__, offered))}")
    logs = values if returns == "log" else np.log1p(values) if returns else np.log(values)
    notes = list(map(one_line, read + notes))
    return Prices(where, list(series), dates, logs, returns is not None, notes, faults, across_gaps)


def _paths(pattern: str, folder: Path) -> list[Path]:
    path = locate(folder, pattern)
    if path.is_dir():
        suffixes = TABLE_SUFFIXES + ARCHIVE_SUFFIXES
        found = [each for each in path.iterdir() if each.suffix.lower() in suffixes]
    elif not path.exists() and set(pattern) & set("*?["):
        own = from_home(pattern.replace("\\", "/"))  # a bracket in the folder's name is no pattern
        found = list((folder / own.anchor).glob(str(own.relative_to(own.anchor))))
    else:
        return _in_order(tables_in(path))
    # Finder and Excel leave such files beside the real ones.
    found = [each for each in found if each.is_file() and not each.name.startswith((".", "~$"))]
    if not found:
        raise InputError(f"{path}: there is no price file here. Correct the path in prices.")
    return _in_order(table for each in found for table in tables_in(each))


def _in_order(paths: Iterable[Path]) -> list[Path]:
    return sorted(paths, key=lambda each: (natural_order(stem_of(each)), each))


def _named(
    files: Mapping[str, str], folder: Path, assets: Sequence[str] | None, options: Options
) -> _Sources:
    wanted = files if assets is None else [_match(name, files, "prices") for name in assets]
    sources: _Sources = {}
    for name in wanted:
        for path in _paths(files[name], folder):
            file = QuoteFile(path, options)
            own = (
                min(file.assets) if len(file.assets) == 1 else _match(name, file.assets, str(path))
            )
            sources.setdefault(name, []).append((file, own))
    return sources


def _unnamed(paths: list[Path], assets: Sequence[str] | None, options: Options) -> _Sources:
    """An asset may be spread over files, such as one for each year."""
    wanted = {label_key(name) for name in assets or ()}
    if wanted and wanted <= {label_key(stem_of(path)) for path in paths}:
        paths = [path for path in paths if label_key(stem_of(path)) in wanted]
    sources: _Sources = {}
    for path in paths:
        file = QuoteFile(path, options)
        by_file = len(file.assets) == 1 and label_key(stem_of(path)) in wanted
        for own in file.assets:
            sources.setdefault(stem_of(path) if by_file else own, []).append((file, own))
    return sources


def _match(name: str, known: Iterable[str], where: str) -> str:
    names = list(known)
    found = [name] if name in names else [n for n in names if label_key(n) == label_key(name)]
    if len(found) != 1:
        raise InputError(
            f'{where}: there is no asset "{name}" among {listing(names)}.{suggestion(name, names)}'
        )
    return found[0]


def _require_like(
    file: QuoteFile, series: dict[str, list[Series]], sources: _Sources, returns: str | None
) -> None:
    """Stop unless the assets that one file offers are plainly all assets."""
    parts = {
        name: part
        for name in series
        for part, (own, _) in zip(series[name], sources[name], strict=True)
        if own is file
    }
    if len(parts) < 2:
        return
    what = "returns" if returns else "prices"
    require_like_assets(file.table, asset_headers(list(parts), are_returns=bool(returns)), what)
    signed = [is_signed(part.believed) for part in parts.values()]
    is_other_kind = not any(signed) if returns else 2 * sum(signed) > len(signed)
    if is_other_kind or not file.is_plain:  # `_check` tells prices from returns
        return
    if returns:
        # Those that are merely too large may be in percent, which `_check` says.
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


def _check(series: dict[str, list[Series]], returns: str | None) -> None:
    parts = [(name, part) for name, own in series.items() for part in own]
    for name, part in sorted(parts, key=lambda each: not is_signed(each[1].believed)):
        given = _given(part)
        if returns and (cause := _unlike_returns(part)):
            raise InputError(f'{part.table.source}: "{name}" {cause}. {_remedy(given)}')
        if not returns and is_signed(given) and not is_persistent(given):
            advice = 'These look like returns: if so, set returns = "simple" or returns = "log".'
            raise _impossible(name, part, None, advice)[0][1]
    if not returns and all(_are_ratios(_given(part)) for _, part in parts):
        raise InputError(
            f"{parts[0][1].table.source}: the values scatter around 1, like each day's price "
            'divided by the one before. Subtract 1 and set returns = "simple", or give prices.'
        )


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


def _percent_note(series: dict[str, list[Series]]) -> str:
    largest = max(np.abs(_given(part)).max(initial=0) for own in series.values() for part in own)
    return f"returns taken to be in percent, so that the largest is {100 * largest:.3g} %"


def _impossible(name: str, part: Series, returns: str | None, advice: str = "") -> list[_Fault]:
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


def _given(part: Series) -> NDArray[np.float64]:
    values = part.believed[np.argsort(part.days, kind="stable")]
    return values[~np.isnan(values)]


def _are_ratios(values: NDArray[np.float64]) -> bool:
    near_one = len(values) >= _ENOUGH and abs(float(np.median(values)) - 1) < 0.02
    return near_one and not is_persistent(values)


def _on(
    dates: Days, name: str, parts: list[Series], notes: list[str]
) -> tuple[NDArray[np.float64], list[_Fault]]:
    """An asset's value on each date, and the days that are repeated with another value."""
    places = [(part, row) for part in parts for row in np.flatnonzero(~np.isnan(part.values))]
    conflicts = []
    values = np.concatenate([part.values for part in parts])
    days = np.concatenate([part.days for part in parts])[~np.isnan(values)]
    values = values[~np.isnan(values)]
    order = np.argsort(days, kind="stable")
    repeats = np.flatnonzero(days[order][1:] == days[order][:-1])
    for first, second in zip(order[repeats], order[repeats + 1], strict=True):
        if values[first] != values[second]:
            (one, its_row), (other, row) = places[first], places[second]
            where = "" if one is other else f"{one.table.source}, "
            other_assets = "" if one is other else ', or name each file: prices = { A = "a.csv" }'
            error = other.table.error(
                int(row),
                other.column,
                f'duplicate date: "{name}" has {values[second]:.10g} on {days[second]}, but '
                f"{values[first]:.10g} in {where}{one.table.place(int(its_row))}. "
                f"Keep one row for each day and asset{other_assets}.",
            )
            conflicts.append((days[second], error))
    differing = np.array([day for day, _ in conflicts], days.dtype)
    if twice := np.setdiff1d(days[order][repeats], differing).astype(str).tolist():
        notes.append(
            f'duplicate dates of "{name}" with equal values, used once: {listing(twice, 3)}'
        )
    column = np.full(len(dates), np.nan)
    column[np.searchsorted(dates, days)] = values
    return column, conflicts
