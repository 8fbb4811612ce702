"""Inverts the Kullback-Leibler divergence between two Bernoulli distributions."""

import math

import numpy as np

from streamq._kernels.decorators import kernel
from streamq.arrays import Floats


@kernel
def kl_lower_bound(p: Floats, divergence: Floats) -> Floats:
    """Solve KL(q, p) = `divergence` for the proportion q < `p`, or give zero if there is no root.

    KL(q, p) = q ln(q / p) + (1 - q) ln((1 - q) / (1 - p)), which at q = 0 is -ln(1 - p). For X
    binomial with m trials and probability p, P(X < mq) is at most Φ(-√(2m KL(q, p))), to within one
    event. KL is convex in q, so after its first step Newton's method rises to the root from below.
    """
    roots = np.zeros(p.shape)
    for index in np.ndindex(p.shape):
        level, target = p[index], divergence[index]
        if target <= 0 or level == 1:
            roots[index] = level
        elif target < -math.log1p(-level):
            # Start from the normal approximation. Both `max` calls keep q positive.
            q = max(level - math.sqrt(2 * target * level * (1 - level)), level / 100)
            for _ in range(30):
                # ln(q / p) and ln((1 - q) / (1 - p)). Their difference is the derivative of KL.
                log_q_p, log_rest = math.log(q / level), math.log1p((level - q) / (1 - level))
                if log_q_p == log_rest:
                    break
                step = (q * log_q_p + (1 - q) * log_rest - target) / (log_q_p - log_rest)
                q = max(q - step, q / 100)
                if abs(step) < 1e-5 * (level - q):
                    break
            roots[index] = q
    return roots
