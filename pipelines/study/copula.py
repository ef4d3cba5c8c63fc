"""The keys of a copula."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from ...estimators.laws import copulas
from ...estimators.models.credit.book import MIN_DF
from .mixing import MixingTable, mixing_law
from .section import Section

ARCHIMEDEAN: dict[str, Any] = {
    "clayton": copulas.Clayton,
    "gumbel": copulas.Gumbel,
    "frank": copulas.Frank,
    "joe": copulas.Joe,
    "amh": copulas.AMH,
}
KEYS = {
    "independence": (),
    "gaussian": ("correlation", "tau"),
    "t": ("df", "correlation", "tau"),
    "grouped-t": ("df", "correlation"),
    "mixture": ("mixing", "correlation", "tau"),
    "skew-t": ("df", "correlation", "gamma"),
    **dict.fromkeys(ARCHIMEDEAN, ("theta", "tau")),
}
_Df = Annotated[float, Field(ge=MIN_DF)]


class CopulaSettings(Section):
    family: Literal[tuple(KEYS)] = "gaussian"  # type: ignore[valid-type]
    df: _Df | list[_Df] | None = None
    theta: float | None = None
    tau: Annotated[float, Field(ge=-1, le=1)] | None = None
    correlation: float | str | list[list[float]] | None = None
    gamma: float | list[float] | None = None
    mixing: MixingTable | None = None
    flipped: bool = False

    @model_validator(mode="after")
    def _keys_go_with_family(self, info: ValidationInfo) -> Self:
        if "df" in KEYS[self.family] and self.df is None:
            raise ValueError(f"a {self.family} copula needs df, its degrees of freedom.")
        if self.family in ("t", "skew-t") and isinstance(self.df, list):
            raise ValueError(
                f'a {self.family} copula has one df. A list needs family = "grouped-t". '
                'To try several, put "model.copula.df" under [sweep].'
            )
        if self.family == "mixture" and self.mixing is None:
            raise ValueError('a mixture copula needs mixing, as { name = "pareto", alpha = 2.5 }.')
        if self.family == "skew-t" and self.gamma is None:
            raise ValueError("a skew-t copula needs gamma: a number, or one for each risk.")
        if self.family in ARCHIMEDEAN and self.theta is None and self.tau is None:
            raise ValueError(f"a {self.family} copula needs theta, or Kendall's tau.")
        # A sweep over families has one set of keys, and each cell takes those that it uses.
        if "model.copula.family" in (swept := info.context or ()):
            rivals = [key for key in ("theta", "correlation") if key in KEYS[self.family]]
            if "model.copula.tau" in swept and self.tau is not None:
                for rival in (key for key in rivals if getattr(self, key) is not None):
                    raise ValueError(f"give either tau or {rival}, not both.")
            return self
        if self.family in ("grouped-t", "skew-t") and self.tau is not None:
            raise ValueError(f"a {self.family} copula takes correlation, not tau.")
        for key in ("df", "theta", "tau", "correlation", "gamma", "mixing"):
            if getattr(self, key) is not None and key not in KEYS[self.family]:
                family = next(name for name, keys in KEYS.items() if key in keys)
                raise ValueError(
                    f'{key} has no meaning for a {self.family} copula. Set family = "{family}".'
                )
        if self.tau is not None and (self.theta, self.correlation) != (None, None):
            raise ValueError(f"give either tau or {KEYS[self.family][-2]}, not both.")
        return self

    @property
    def given_correlation(self) -> float | str | list[list[float]] | None:
        """A number, a file or rows, if the family takes them."""
        return self.correlation if "correlation" in KEYS.get(self.family, ()) else None

    @property
    def arguments(self) -> dict[str, Any]:
        """Those of `build_copula` that decide the copula, less a matrix from a file."""
        given = {
            key: value for key in KEYS[self.family] if (value := getattr(self, key)) is not None
        }
        if given.keys() & {"theta", "correlation"}:
            given.pop("tau", None)
        if isinstance(self.given_correlation, str):
            del given["correlation"]
        return {
            "family": self.family,
            "flipped": self.flipped and self.family in (*ARCHIMEDEAN, "skew-t"),
            **given,
        }


def as_table(copula: Any) -> Any:
    return {"family": copula} if isinstance(copula, str) else copula


Copula = Annotated[CopulaSettings, BeforeValidator(as_table)]
"""`copula = "gaussian"` is short for a table."""


def build_copula(
    dim: int,
    family: str,
    flipped: bool = False,
    df: Any = np.inf,
    theta: float | None = None,
    tau: float | None = None,
    correlation: Any = None,
    gamma: float | list[float] = 0.0,
    mixing: dict[str, Any] | None = None,
) -> copulas.Copula:
    """Raises ValueError for parameters that the family does not have in this dimension."""
    if family == "independence":
        return copulas.Independence(dim)
    if kind := ARCHIMEDEAN.get(family):
        copula: copulas.Copula = kind.from_tau(tau, dim) if theta is None else kind(theta, dim)
        return copula.flipped() if flipped else copula
    if correlation is None and tau is None:
        raise ValueError(f"a {family} copula needs correlation: a number, rows, or a matrix file.")
    if isinstance(correlation, list) and {len(correlation), *map(len, correlation)} != {dim}:
        raise ValueError(f"correlation must have {dim} rows of {dim} numbers, one for each risk.")
    correlation = (
        np.sin(np.pi / 2 * tau) if correlation is None and tau is not None else correlation
    )
    if family == "gaussian":
        return copulas.GaussianCopula(correlation, dim)
    if family == "grouped-t":
        return copulas.GroupedTCopula(df, correlation, dim)
    if mixing is not None:
        return copulas.MixtureCopula(mixing_law(**mixing), correlation, dim)
    if family == "skew-t":
        copula = copulas.SkewTCopula(df, correlation, gamma, dim)
        return copula.flipped() if flipped else copula
    return copulas.TCopula(df, correlation, dim)
