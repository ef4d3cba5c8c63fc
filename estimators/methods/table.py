"""The table of estimators. `auto` tries them in this order, and keeps the earlier in a near tie."""

from ..models import CopulaRisks, FactorDefaults, Model, Monotone, Separable
from . import (
    chan_kroese,
    credit,
    cross_entropy,
    glasserman_li,
    index,
    line,
    plain,
    separation,
    splitting,
    threshold,
    twist,
)
from .method import Method
from .plan import Plan


def _is_book(model: Model) -> bool:
    return isinstance(model, FactorDefaults)


def _is_separable(model: Model) -> bool:
    return isinstance(model, Separable)


def _is_general(model: Model) -> bool:
    return not (_is_book(model) or _is_separable(model))


def _has_frailty(model: Model) -> bool:
    return isinstance(model, CopulaRisks) and threshold.frailty_of(model) is not None


def _has_other_copula(model: Model) -> bool:
    return isinstance(model, CopulaRisks) and threshold.frailty_of(model) is None


_LINES = credit.replicate, credit.MixturePlan, FactorDefaults
_BANDS = threshold.replicate, threshold.ThresholdPlan, CopulaRisks

METHODS = {
    "line": Method(line.calibrate, *_LINES, tried=_is_book),
    "glasserman-li": Method(glasserman_li.calibrate, *_LINES, tried=_is_book),
    "twist": Method(twist.calibrate, *_LINES),
    "chan-kroese": Method.of(chan_kroese, chan_kroese.ShockPlan, FactorDefaults),
    "cross-entropy": Method.of(cross_entropy, cross_entropy.NormalsPlan, tried=_is_general),
    "threshold-strata": Method(threshold.calibrate_strata, *_BANDS, tried=_has_frailty),
    "threshold-is": Method(threshold.calibrate_is, *_BANDS, tried=_has_other_copula),
    "index": Method.of(index.single, index.single.IndexPlan, tried=_is_general),
    "multi-index": Method.of(index.multi, index.multi.MultiIndexPlan, tried=_is_general),
    "splitting": Method.of(splitting, splitting.SplittingPlan, Monotone),
    "separation": Method.of(separation, Plan, Separable, tried=_is_separable),
    "plain": Method.of(plain, Plan, tried=lambda model: not _is_separable(model)),
}
