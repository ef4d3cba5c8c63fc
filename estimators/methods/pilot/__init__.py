"""The exploratory pilot: one weighted sample of the large losses of any model.

It knows nothing of the model but its loss L(z), as a function of the normal scores z of its inputs,
and evaluates that in large batches. Every general method fits its proposal to the result.

1. Subset simulation (Au and Beck, 2001) climbs the levels with Markov chains, and so finds the
   failure regions that moderate losses lead to.
2. The chains are resampled and moved under g(L(z)) phi(z), the best proposal for all the targets
   (`Estimands.potential`). A mixture of normals is fitted to their clusters.
3. A multistart search for design points finds the failure regions that open only far out. Each
   that the mixture does not cover becomes a component.
4. Rounds of importance sampling from the mixture alternate with cross-entropy updates of it.
5. One batch of finite differences gives the gradients of the loss where it matters.

A model with several outputs takes steps 1 to 3 for each of them, and the others once for all.

All points are pooled by the balance heuristic (Veach and Guibas, 1995): if stage k draws n_k points
from the density q_k, a point z stands for the probability phi(z) / sum of n_k q_k(z). The
chains, which may have missed a region, answer for at most half of any point.

    sample          the weighted points
    subset          steps 1 and 2: the Markov kernel, and the levels
    design_points   step 3
    exploration     the steps in order, and the pooling
"""

from .exploration import PILOT_SAMPLES, explore
from .sample import Particles, PilotSample

__all__ = ["PILOT_SAMPLES", "Particles", "PilotSample", "explore"]
