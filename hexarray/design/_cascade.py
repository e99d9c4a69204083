"""A filter in frequency, and iterated in space."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hexarray.design._checks import (
    as_channels,
    as_count,
    as_dilation,
    as_filter_and_dilation,
    as_reals,
    as_taps,
)
from hexarray.design._moments import check_lowpass
from hexarray.design._taps import Floats, Integers, Pair, Taps, TapsLike, determinant, monomial

_MOST_PRODUCTS = 3 * 10**7
_LARGEST_SPREAD = 10**8


def frequency_response(filter: TapsLike, frequencies: ArrayLike) -> NDArray[np.complex128]:
    """The sum of ``value · exp(−i offset · ω)`` over a filter's taps.

    Parameters
    ----------
    filter : Filter or (offsets, values)
    frequencies : array_like
        Radians per step. For a 2-D filter the last axis holds the frequencies along q and r:
        a wave vector's products with the two basis vectors.

    Returns
    -------
    ndarray of complex
        One value a frequency. A low-pass has ``|det M|`` at zero.

    Examples
    --------
    >>> abs(frequency_response(([0, 1], [1, 1]), [0, np.pi])).round(6)
    array([2., 0.])
    """
    taps, angles = as_taps(filter), as_reals(frequencies, "frequencies")
    if taps.dimension == 1:
        angles = angles[..., None]
    elif angles.shape[-1:] != (2,):
        raise ValueError(
            f"frequencies of a 2-D filter need a last axis of length 2, got shape {angles.shape}"
        )
    response = np.zeros(angles.shape[:-1], dtype=np.complex128)
    for offset, value in zip(taps.offsets, taps.values, strict=True):
        response += value * np.exp(-1j * (angles @ offset))
    return response


def equivalent_filter(stages: Iterable[tuple[ArrayLike, TapsLike]]) -> tuple[Integers, Pair]:
    """The one dilation and one filter that do the work of several levels.

    Parameters
    ----------
    stages : sequence of (dilation, filter)
        One entry a level, finest first.

    Returns
    -------
    dilation : ndarray
        The product of the levels' dilations.
    filter : (offsets, values)

    Examples
    --------
    >>> dilation, (offsets, values) = equivalent_filter([(2, ([0, 1], [1, 1]))] * 2)
    >>> dilation.item(), offsets.ravel(), values
    (4, array([0, 1, 2, 3]), array([1., 1., 1., 1.]))
    """
    product, taps = _composed(stages)
    return product, taps.pair()


def _composed(stages: Iterable[tuple[ArrayLike, TapsLike]]) -> tuple[Integers, Taps]:
    levels = list(stages)
    filters = as_channels([taps for _, taps in levels], "stages")
    dimension = filters[0].dimension
    product, result = np.eye(dimension, dtype=np.int64), monomial([0] * dimension)
    for level, ((dilation, _), taps) in enumerate(zip(levels, filters, strict=True)):
        spread = np.abs(product).max() * max(np.abs(taps.offsets).max(), 1)
        if len(result.values) * len(taps.values) > _MOST_PRODUCTS or spread > _LARGEST_SPREAD:
            raise ValueError(
                f"the filter of {len(levels)} levels is too large; ask for {level} at most"
            )
        result = result * taps.mapped(product)
        product = product @ as_dilation(dilation, dimension, expanding=False)
    return product, result


def cascade(
    dilation: ArrayLike, lowpass: TapsLike, highpass: TapsLike | None = None, *, levels: int = 4
) -> tuple[Floats, Floats]:
    """A scaling function or a wavelet, approximated by the cascade algorithm.

    The scaling function solves ``φ(x) = Σ lowpass[k] φ(M x − k)``, and the wavelet is
    ``Σ highpass[k] φ(M x − k)``. `condition_e` says whether the samples converge.

    Parameters
    ----------
    dilation : array_like
        An expanding integer matrix, or an integer for 1-D filters.
    lowpass : Filter or (offsets, values)
        It must sum to ``|det M|``.
    highpass : Filter or (offsets, values), optional
        Gives its wavelet instead of the scaling function.
    levels : int
        Each level multiplies the number of samples by ``|det M|``.

    Returns
    -------
    points : ndarray of shape (samples, dimension)
        Fractional ``(q, r)``, on the lattice ``M^-levels``. The function is zero at the others.
    values : ndarray of shape (samples,)

    Examples
    --------
    >>> points, values = cascade(2, ([-1, 0, 1], [0.5, 1, 0.5]), levels=2)
    >>> points.ravel()
    array([-0.75, -0.5 , -0.25,  0.  ,  0.25,  0.5 ,  0.75])
    >>> values
    array([0.25, 0.5 , 0.75, 1.  , 0.75, 0.5 , 0.25])
    """
    taps, matrix = as_filter_and_dilation(lowpass, dilation)
    check_lowpass(matrix, taps)
    count = abs(determinant(matrix))
    most = max(1, int(np.log(_MOST_PRODUCTS / len(taps.values) ** 2) / np.log(count)) + 1)
    filters = [taps] * (as_count(levels, "levels", 1, most) - 1)
    filters.append(taps if highpass is None else highpass)
    product, samples = _composed((matrix, stage) for stage in filters)
    return samples.offsets @ np.linalg.inv(product).T, samples.values
