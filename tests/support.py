"""Helpers that several test modules share."""

import dask
import numpy as np
from scipy import ndimage


def no_compute():
    """A context in which any dask computation fails the test."""

    def refuse(*args, **kwargs):
        raise AssertionError("a lazy call computed something")

    return dask.config.set(scheduler=refuse)


def ragged_gaps(shape, *, width=3.0, share=1 / 3, seed=0):
    """True in the lowest `share` of white noise blurred over `width` cells."""
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return field < np.quantile(field, share)
