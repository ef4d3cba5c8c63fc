"""Fitted copulas side by side, and one of them as a line of a study."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...estimators.fitting import Fit
from .rows import Row, csv_of
from .text import columns, printable

_DIGITS = 4


def as_table(fits: Sequence[Fit[Any]]) -> str:
    rows = [["family", "parameters", "count", "log-likelihood", "AIC", "BIC", "converged"]]
    for fit in fits:
        figures = (f"{x:,.1f}" for x in (fit.log_likelihood, fit.aic, fit.bic))
        verdict = "yes" if fit.converged else "NO"
        rows.append([fit.name, _summary(fit), str(fit.n_parameters), *figures, verdict])
    best = fits[0]
    doubt = " (but see the remarks above)" if best.failures or best.cautions else ""
    advice = (
        f"The best by AIC{doubt}, for a study whose risks are {', '.join(best.columns)}, "
        "in that order:"
    )
    if best.family == "vine":
        advice = f"The best by AIC{doubt}, for a study that fits these data:"
    parts = [columns(rows, right={2, 3, 4, 5}), _remarks(fits), advice + "\n" + study_line(best)]
    return printable("\n\n".join(filter(None, parts)))


def as_csv(fits: Sequence[Fit[Any]]) -> str:
    def flat(fit: Fit[Any]) -> Row:
        texts = {"columns": fit.columns, "failures": fit.failures, "cautions": fit.cautions}
        joined = {key: "; ".join(parts) for key, parts in texts.items()}
        return _row(fit) | joined | {"parameters": _summary(fit)}

    return csv_of([flat(fit) for fit in fits])


def as_json(fits: Sequence[Fit[Any]]) -> str:
    def cell(value: Any) -> Any:
        return str(value) if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps([{k: cell(v) for k, v in _row(fit).items()} for fit in fits], indent=1)


def study_line(fit: Fit[Any]) -> str:
    if fit.family == "vine":
        return 'copula = { family = "vine" }'
    keys = {"family": fit.family} | {key: _rounded(key, x) for key, x in fit.parameters.items()}
    return f"copula = {{ {', '.join(f'{key} = {json.dumps(x)}' for key, x in keys.items())} }}"


def _row(fit: Fit[Any]) -> Row:
    return {
        "family": fit.name,
        "parameters": {key: np.asarray(x).tolist() for key, x in fit.parameters.items()},
        "n_parameters": fit.n_parameters,
        "log_likelihood": fit.log_likelihood,
        "aic": fit.aic,
        "bic": fit.bic,
        "converged": fit.converged,
        "failures": fit.failures,
        "cautions": fit.cautions,
        "n_rows": fit.n_rows,
        "columns": fit.columns,
        "study": study_line(fit),
    }


def _summary(fit: Fit[Any]) -> str:
    if fit.family == "vine":
        return "; ".join(fit.parameters["pairs"])
    parts = []
    for key, value in fit.parameters.items():
        if key != "flipped":
            values = value[np.triu_indices(len(value), 1)] if np.ndim(value) == 2 else value
            form = ".4g" if key == "theta" else ".2f"
            ends = dict.fromkeys(format(x, form) for x in (np.min(values), np.max(values)))
            parts.append(f"{key} {' to '.join(ends)}")
    return ", ".join(parts)


def _remarks(fits: Sequence[Fit[Any]]) -> str:
    """Each once, after the families that it is about."""
    about: dict[str, list[str]] = {}
    for fit in fits:
        for remark in (*fit.failures, *fit.cautions):
            about.setdefault(remark, []).append(fit.name)
    return "\n".join(
        f"{'all' if len(names) == len(fits) > 1 else ', '.join(names)}: {remark}."
        for remark, names in about.items()
    )


def _rounded(key: str, value: Any) -> Any:
    """To few digits, but to enough that the copula is still one, and nearly the same."""
    if key == "correlation":
        # Rounding moves an eigenvalue by at most the dimension times half the last place.
        least = np.linalg.eigvalsh(value)[0]
        rounded = value.round(max(_DIGITS, math.ceil(math.log10(10 * len(value) / least))))
        return float(rounded[0, 1]) if len(value) == 2 else rounded.tolist()
    if key == "theta":  # towards 0, since it may be at the end of its range
        return math.trunc(value * 10**_DIGITS) / 10**_DIGITS
    return value if key == "flipped" else np.round(value, _DIGITS).tolist()
