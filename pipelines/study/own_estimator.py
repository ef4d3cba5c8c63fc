"""An estimator of the user's, in place of a name. The options are the arguments of its class."""

from dataclasses import dataclass

from ...estimators.methods import Estimator
from ...estimators.methods.own import method_of
from ..records import content_key
from .references import Bound, at_key


@dataclass(frozen=True, eq=False)
class OwnEstimator:
    bound: Bound
    is_swept: bool
    """Whether the options are for other estimators too, so that it takes only those it knows."""

    @property
    def key(self) -> str:
        return content_key(self.bound.key)

    @property
    def options(self) -> list[str]:
        """Those that it takes."""
        return [key for key in self.bound.keywords if not self.is_swept or self.bound.takes(key)]

    def built(self) -> Estimator:
        with at_key("simulation", "estimator"):
            keywords = self.bound.keywords
            made: Estimator = self.bound.made(Estimator, {k: keywords[k] for k in self.options})
            method_of(made)
        return made
