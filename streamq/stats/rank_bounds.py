"""How far the share of a sample that lies under a true quantile can stray from `p`.

Confidence is given as z, the two-sided normal deviate: 1.96 for 95%. These run some forty times
for every p-value, so they are closed forms where SciPy's inverses would take seconds a report.
"""

import numpy as np
from scipy.special import ndtri

from streamq.arrays import Floats

Z95 = float(-ndtri(0.025))


@np.errstate(all="ignore")
def student(z: Floats | float, freedom: Floats) -> Floats:
    """Student's t with the same tail as `z`, by Wallace's approximation."""
    scaled = z * (8 * freedom + 3) / (8 * freedom + 1)
    return np.where(freedom > 0, np.sqrt(freedom * np.expm1(scaled**2 / freedom)), np.inf)
