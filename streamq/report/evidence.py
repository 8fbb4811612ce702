"""What a decision needs to know of each test of an arm against its control."""

from typing import NamedTuple

import numpy as np

from streamq.arrays import Bools, Floats
from streamq.stats.verdicts import Verdicts


class Evidence(NamedTuple):
    """Arrays have a row for each pair, and a column for each quantile or for the failure rate.

    Harm is a lift, signed so that more is worse, or a difference of failure rates.
    """

    levels: Floats
    """The quantile of each column, or NaN for the failure rate."""
    verdicts: Verdicts
    within_tolerance: Bools
    """Whether `most_harm` is."""
    harm: Floats
    least_harm: Floats
    """The end of the interval that the verdict rests on."""
    most_harm: Floats
    """The end of the one-sided interval that a promotion rests on."""
    host_error: Floats
    """The half-width that this would still have with endless events, because of the hosts."""
    drift_error: Floats
    """The same, because the sides ran at different times."""
    resolution_error: Floats
    """The same, because values are known only to within a bin or a step."""
    hosts: Floats
    """The arm's effective number of hosts."""
    growth_to_bound: Floats
    """By what factor the events must grow for the interval to be bounded."""
    design_effect: Floats
    clipped: Bools
    rounded: Bools
    """Whether values come in steps larger than the tolerance, and `resolution` is not set."""

    def beside(self, other: "Evidence") -> "Evidence":
        return Evidence._make(map(np.hstack, zip(self, other, strict=True)))
