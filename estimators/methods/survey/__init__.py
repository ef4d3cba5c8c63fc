"""Finding where a model's large losses come from, knowing nothing but its loss.

The work is done in the normal scores of the model's inputs.

    terrain     the model as a function of those scores
    walkers     Markov chains that keep to large losses
    chains      climbing into the tail with them, level by level
    scouts      rays from the origin, which find the ways that the chains may lose
    parties     the components that they add, and when to send more
    normals     a mixture of normals, and its fit to weighted points
    books       a credit book's own account of its ways, as a check
    fitting     all these together, ending in cross-entropy updates
"""

from .fitting import Survey, survey
from .normals import PLAIN_SHARE, Normals
from .terrain import Cloud

__all__ = ["PLAIN_SHARE", "Cloud", "Normals", "Survey", "survey"]
