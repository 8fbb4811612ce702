"""Loops that NumPy cannot do in one pass, compiled by Numba. No other package imports Numba.

A kernel checks no bounds, so its caller must pass arrays of the right shapes and indices that are
in range. Kernels import only type aliases from the rest of streamq, because the cache of compiled
code is keyed by the source of this package alone.

Kernels often index with `np.uint64(i)`. An unsigned index saves Numba's check for a negative one.
"""
