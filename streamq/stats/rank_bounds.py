"""Normal and Student's t critical values.

A confidence level is passed as z, its two-sided normal critical value: 1.96 for 95%. `student` is
called some forty times for every p-value, so it is a closed form. SciPy's exact inverse would take
seconds for each report.
"""

import numpy as np
from scipy.special import ndtri

from streamq.arrays import Floats

Z95 = float(-ndtri(0.025))


@np.errstate(all="ignore")
def student(z: Floats | float, freedom: Floats) -> Floats:
    """The t value on `freedom` degrees of freedom that has the same tail probability as `z`.

    It solves Wallace's approximation z = (8f + 1) / (8f + 3) · √(f ln(1 + t²/f)) for t, where f is
    `freedom`. With no degrees of freedom, t is infinite.
    """
    scaled = z * (8 * freedom + 3) / (8 * freedom + 1)
    return np.where(freedom > 0, np.sqrt(freedom * np.expm1(scaled**2 / freedom)), np.inf)
