"""Sum rules and vanishing moments: how filters treat polynomials."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hexarray.design._checks import as_filter_and_dilation, as_taps
from hexarray.design._taps import Floats, Integers, Taps, TapsLike, box, cosets, determinant

_TOLERANCE = 1e-8


def polynomials(offsets: Integers, order: int) -> Floats:
    """A basis of the polynomials of total degree below ``order``, one a row, at the offsets.

    The first row is all ones. Chebyshev polynomials on the offsets' box keep high orders as
    well conditioned as low ones.
    """
    low, high = offsets.min(axis=0), offsets.max(axis=0)
    angles = np.arccos((2 * offsets - low - high) / np.maximum(high - low, 1))
    degrees = box([0] * len(low), [order] * len(low))
    degrees = degrees[degrees.sum(axis=1) < order]
    return np.cos(degrees[:, None] * angles).prod(axis=-1)


def polynomial_span(offsets: Integers, order: int) -> Floats:
    """Orthonormal columns that span those polynomials, which few offsets may not tell apart."""
    vectors, weights, _ = np.linalg.svd(polynomials(offsets, order).T, full_matrices=False)
    return vectors[:, weights > 1e-12]


def sum_rule_equations(dilation: Integers, offsets: Integers, order: int) -> tuple[Floats, Floats]:
    """``(matrix, target)``, such that the sum rules say ``matrix @ values == target``."""
    count = abs(determinant(dilation))
    labels = cosets(offsets, dilation)
    members = labels == np.unique(labels)[:, None]
    # Each coset holds an equal share of each moment.
    shares = (members - 1 / count)[:, None] * polynomials(offsets, order)
    matrix = np.vstack([np.ones(len(offsets)), shares.reshape(-1, len(offsets))])
    return matrix, count * np.eye(1, len(matrix))[0]


def sum_rules(dilation: ArrayLike, lowpass: TapsLike) -> int:
    """The order of a low-pass's sum rules.

    Order m says that the taps sum to ``|det M|`` and that every moment of total degree below m
    is the same on all cosets of the coarse lattice. A synthesis low-pass then reproduces the
    polynomials of those degrees. The equations are held to 1e-8 of the taps' absolute sum.

    Parameters
    ----------
    dilation : array_like
        An expanding integer matrix, or an integer for a 1-D filter.
    lowpass : Filter or (offsets, values)

    Examples
    --------
    >>> sum_rules(2, ([-1, 0, 1], [0.5, 1, 0.5]))
    2
    """
    taps, matrix = as_filter_and_dilation(lowpass, dilation)
    for order in range(len(taps.values)):
        equations, target = sum_rule_equations(matrix, taps.offsets, order + 1)
        if not is_negligible(equations @ taps.values - target, taps):
            return order
    return len(taps.values)


def vanishing_moments(highpass: TapsLike) -> int:
    """The number m such that a filter gives zero on all polynomials of total degree below m.

    Parameters
    ----------
    highpass : Filter or (offsets, values)

    Examples
    --------
    >>> vanishing_moments(([-1, 0, 1], [1, -2, 1]))
    2
    """
    taps = as_taps(highpass)
    for order in range(len(taps.values)):
        if not is_negligible(polynomials(taps.offsets, order + 1) @ taps.values, taps):
            return order
    return len(taps.values) - 1


def is_negligible(errors: ArrayLike, taps: Taps) -> bool:
    """Whether errors in sums over the taps are no more than rounded parameters would cause."""
    return bool(np.abs(errors).max() <= _TOLERANCE * np.abs(taps.values).sum())


def check_lowpass(dilation: Integers, taps: Taps) -> None:
    """Refuse a filter whose cascade would die out or blow up."""
    count = abs(determinant(dilation))
    if not is_negligible(taps.values.sum() - count, taps):
        raise ValueError(
            f"a low-pass must sum to |det M| = {count}, got {taps.values.sum():.10g}; "
            "rescale its values"
        )
