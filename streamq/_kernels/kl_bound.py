"""Inverts the Kullback-Leibler divergence between two Bernoulli distributions."""

import math

import numpy as np

from streamq._kernels.decorators import kernel
from streamq.arrays import Floats


@kernel
def least_share(p: Floats, divergence: Floats) -> Floats:
    """The share q under `p` at which KL(q, p) reaches `divergence`, or zero if it never does.

    In m independent events, a share under q has a chance of at most Φ(-√(2m KL(q, p))), to within
    one event. KL is convex in q, so Newton's steps close in on the root from below.
    """
    shares = np.zeros(p.shape)
    for at in np.ndindex(p.shape):
        level, target = p[at], divergence[at]
        if target <= 0 or level == 1:
            shares[at] = level
        elif target < -math.log1p(-level):
            q = max(level - math.sqrt(2 * target * level * (1 - level)), level / 100)
            for _ in range(30):
                under, over = math.log(q / level), math.log1p((level - q) / (1 - level))
                if under == over:
                    break
                step = (q * under + (1 - q) * over - target) / (under - over)
                q = max(q - step, q / 100)
                if abs(step) < 1e-5 * (level - q):
                    break
            shares[at] = q
    return shares
