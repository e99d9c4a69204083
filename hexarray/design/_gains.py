"""How much white noise reaches each band."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from hexarray.design._checks import as_channels, as_dilation
from hexarray.design._taps import Floats, TapsLike, determinant, monomial


def level_gains(stages: Iterable[tuple[ArrayLike, Iterable[TapsLike]]]) -> Floats:
    """The standard deviation of every band of a cascade, for white noise of deviation 1.

    The noise's covariance is carried from level to level. Its support stays bounded, so the cost
    is linear in the depth. The undecimated transform has the same gains.

    Parameters
    ----------
    stages : sequence of (dilation, filters)
        One entry a level, finest first: a nonsingular integer matrix and the analysis filters,
        low-pass first. Levels may differ, but not in their number of filters.

    Returns
    -------
    ndarray of shape (levels, channels)
        Column 0 is the approximation of each level.

    Examples
    --------
    >>> haar = [([0, 1], [1, 1]), ([0, 1], [1, -1])]
    >>> level_gains([(2, haar)] * 2) ** 2
    array([[0.5 , 0.5 ],
           [0.25, 0.25]])
    """
    levels = [(dilation, as_channels(filters)) for dilation, filters in stages]
    if not levels:
        return np.zeros((0, 0))
    shapes = {(len(filters), filters[0].dimension) for _, filters in levels}
    if len(shapes) > 1:
        raise ValueError(
            f"all stages must agree in (number of filters, dimension), got {sorted(shapes)}"
        )
    dimension = levels[0][1][0].dimension
    covariance = monomial([0] * dimension)
    variances = []
    for dilation, filters in levels:
        matrix = as_dilation(dilation, dimension, expanding=False)
        powers = [(taps / determinant(matrix)).autocorrelation() for taps in filters]
        variances.append([power.values @ covariance.at(power.offsets) for power in powers])
        covariance = (covariance * powers[0]).decimated(matrix)
    return np.sqrt(np.maximum(variances, 0.0))
