"""Discrete Laplace noise, which is k with probability proportional to exp(-|k| / scale)."""

import math
from collections.abc import Callable
from importlib import import_module

import numpy as np

from streamq.arrays import Ints
from streamq.errors import StreamqError

Noise = Callable[[Ints, float], Ints]
"""A function that takes counts and a scale, and adds independent noise to each count."""


def opendp_noise() -> Noise:
    """Return OpenDP's exact sampler. It uses a secure generator and cannot be seeded."""
    try:
        dp = import_module("opendp.prelude")
    except ImportError:
        raise StreamqError(
            'a private release needs OpenDP. Install it with: pip install "streamq[privacy]"'
        ) from None
    dp.enable_features("contrib")
    space = dp.vector_domain(dp.atom_domain(T="i64")), dp.l1_distance(T="i64")

    def add(counts: Ints, scale: float) -> Ints:
        measurement = dp.m.make_laplace(*space, scale=scale)
        return np.array(measurement(counts.flatten()), np.int64).reshape(counts.shape)

    return add


def scale_for(sensitivity: int, epsilon: float) -> float:
    """Return the scale that gives `epsilon` for an L1 `sensitivity`, with a margin for rounding."""
    return sensitivity / epsilon * (1 + 2.0**-40)


def variance(scale: float) -> float:
    """Return the variance of the noise at `scale`."""
    return 2 * math.exp(-1 / scale) / math.expm1(-1 / scale) ** 2
