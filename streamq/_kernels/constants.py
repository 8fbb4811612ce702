"""Constants that are compiled into kernels, and that the rest of streamq shares."""

import numpy as np
from numpy.typing import NDArray

BIN_BITS = 17
"""Every layout's bin indices fit in this many bits."""

COUNT_BITS = 63 - BIN_BITS
"""A cell is packed into one integer, as `bin << COUNT_BITS | count`."""

MAX_COUNT = (1 << COUNT_BITS) - 1
"""The most events, about 7e13, that one user can have in one bin."""

MAX_DEPTH = 100
"""The deepest nesting of JSON that is read."""

RejectCodes = NDArray[np.uint8]
"""A code for each record: zero if it is valid, else the first reason found to reject it."""

KERNEL_REASONS = (
    "malformed",
    "wrong_columns",
    "too_large",
    "too_deep",
    "missing_user",
    "rounded_user",
    "missing_value",
    "not_a_number",
)
"""The reasons for a rejection that kernels can give, in the order of their codes."""

MALFORMED, WRONG_COLUMNS, TOO_LARGE, TOO_DEEP = range(1, 5)
MISSING_USER, ROUNDED_USER, MISSING_VALUE, NOT_A_NUMBER = range(5, 9)
