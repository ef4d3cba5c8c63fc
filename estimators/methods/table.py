"""The table of estimators. `auto` tries them in this order, and keeps the earlier in a tie."""

from ..models import CopulaRisks, FactorDefaults, LossModel, Monotone, Separable
from . import (
    chan_kroese,
    credit,
    cross_entropy,
    glasserman_li,
    line,
    plain,
    separation,
    splitting,
    threshold,
    twist,
)
from .index import multi, single
from .method import Method
from .plan import Plan
from .threshold import ThresholdPlan


def _is_book(model: LossModel) -> bool:
    return isinstance(model, FactorDefaults)


def _is_separable(model: LossModel) -> bool:
    return isinstance(model, Separable)


def _is_general(model: LossModel) -> bool:
    return not (_is_book(model) or _is_separable(model))


def _has_frailty(model: LossModel) -> bool:
    return isinstance(model, CopulaRisks) and threshold.frailty_of(model) is not None


def _has_other_copula(model: LossModel) -> bool:
    return isinstance(model, CopulaRisks) and threshold.frailty_of(model) is None


_LINES = credit.replicate, credit.MixturePlan, FactorDefaults
_THRESHOLDS = {"needs": CopulaRisks, "suits": lambda model: not model.copula.only_transform}

METHODS = {
    "line": Method(line.calibrate, *_LINES, adopt=credit.adopt, tried=_is_book, version=4),
    "glasserman-li": Method(
        glasserman_li.calibrate, *_LINES, adopt=credit.adopt, tried=_is_book, version=4
    ),
    "twist": Method(twist.calibrate, *_LINES, adopt=credit.adopt, version=4),
    "chan-kroese": Method(
        chan_kroese.calibrate,
        chan_kroese.replicate,
        chan_kroese.ShockPlan,
        FactorDefaults,
        check=chan_kroese.check,
        version=2,
    ),
    "cross-entropy": Method.general(
        cross_entropy.fit, cross_entropy.CrossEntropyPlan, tried=_is_general, version=2
    ),
    "threshold-strata": Method.general(
        threshold.fit_strata, ThresholdPlan, tried=_has_frailty, **_THRESHOLDS, version=2
    ),
    "threshold-is": Method.general(
        threshold.fit_nested, ThresholdPlan, tried=_has_other_copula, **_THRESHOLDS, version=2
    ),
    "index": Method.general(
        single.fit,
        single.IndexPlan,
        calibrate=single.calibrate,
        replicate=single.replicate,
        check=single.check,
        tried=_is_general,
        version=4,
    ),
    "multi-index": Method.general(
        multi.fit, multi.MultiIndexPlan, check=multi.check, tried=_is_general, version=3
    ),
    "splitting": Method(
        splitting.calibrate,
        splitting.replicate,
        splitting.SplittingPlan,
        Monotone,
        check=splitting.check,
        advance=splitting.advance,
        version=2,
    ),
    "separation": Method(
        separation.calibrate, separation.replicate, Plan, Separable, tried=_is_separable
    ),
    "plain": Method.general(
        plain.fit,
        plain.PlainPlan,
        calibrate=plain.calibrate,
        tried=lambda model: not _is_separable(model),
        version=2,
    ),
}
