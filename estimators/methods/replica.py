"""A replication's own copy of a model that rests on tables of draws.

With one table for all, the replications would share its error, and their spread would not show it.
A task draws its tables anew, since keeping those of all replications would take 8 MB for each.
"""

from typing import TypeVar

from ..models import LossModel
from ..points import Draws

Own = TypeVar("Own", bound=LossModel)

_TABLES = 2**32  # a branch of the stream that no method takes


def replica(model: Own, draws: Draws) -> Own:
    """The same for every stretch of a replication. Most models are their own."""
    return model.redrawn(draws.between(0, 1).branch(_TABLES).generator())
