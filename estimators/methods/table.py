"""The table of estimators. `auto` tries them in this order, and keeps the earlier in a near tie."""

from ..models import CopulaRisks, FactorDefaults, Monotone
from . import (
    chan_kroese,
    credit,
    cross_entropy,
    glasserman_li,
    line,
    plain,
    splitting,
    threshold,
    twist,
)
from .method import Method
from .plan import Plan

_LINES = credit.replicate, credit.MixturePlan, FactorDefaults
_BANDS = threshold.replicate, threshold.ThresholdPlan, CopulaRisks

METHODS = {
    "line": Method(line.calibrate, *_LINES, tried_for=FactorDefaults),
    "glasserman-li": Method(glasserman_li.calibrate, *_LINES, tried_for=FactorDefaults),
    "twist": Method(twist.calibrate, *_LINES),
    "chan-kroese": Method(
        chan_kroese.calibrate,
        chan_kroese.replicate,
        chan_kroese.ShockPlan,
        FactorDefaults,
        check=chan_kroese.check,
    ),
    "threshold-strata": Method(threshold.calibrate_strata, *_BANDS, tried_for=CopulaRisks),
    "threshold-is": Method(threshold.calibrate_is, *_BANDS, tried_for=CopulaRisks),
    "cross-entropy": Method(
        cross_entropy.calibrate,
        cross_entropy.replicate,
        cross_entropy.NormalsPlan,
        object,
        CopulaRisks,
    ),
    "splitting": Method(
        splitting.calibrate,
        splitting.replicate,
        splitting.SplittingPlan,
        Monotone,
        check=splitting.check,
        advance=splitting.advance,
    ),
    "plain": Method(plain.calibrate, plain.replicate, Plan, object, tried_for=object),
}
