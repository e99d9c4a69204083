"""Low-passes that are dual to a given one."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hexarray.design._checks import as_channels, as_count, as_filter_and_dilation, as_integers
from hexarray.design._moments import check_lowpass, sum_rule_equations
from hexarray.design._taps import Integers, Pair, Taps, TapsLike, determinant

_MOST_TAPS = 2000


def check_dual(dilation: Integers, lowpass: Taps, dual: Taps) -> None:
    """Refuse two low-passes that are not biorthogonal."""
    overlaps = (lowpass * dual.conjugate()).decimated(dilation) / abs(determinant(dilation))
    if (residual := (overlaps - 1).largest()) > 1e-11:
        raise ValueError(
            f"the low-passes are not dual to each other: the residual is {residual:.3g}. "
            "Each must sum to |det M|; design.dual_lowpass finds a dual"
        )


def dual_lowpass(
    dilation: ArrayLike, lowpass: TapsLike, support: ArrayLike, *, sum_rules: int = 1
) -> Pair:
    """The dual of least energy, and thus of least noise gain, on a given support.

    A dual g of f has ``Σ f[n] g[n − M k] = |det M|`` at k = 0, and zero at every other k. The
    result has each symmetry that the low-pass, the support and the coarse lattice share.

    Parameters
    ----------
    dilation : array_like
        An expanding integer matrix, or an integer for a 1-D filter.
    lowpass : Filter or (offsets, values)
        It must sum to ``|det M|``.
    support : array_like of int
        The offsets at which the dual may have taps, 2000 at most.
    sum_rules : int
        The order that the dual must have.

    Returns
    -------
    offsets, values : ndarray

    Examples
    --------
    >>> hat = ([-1, 0, 1], [0.5, 1, 0.5])
    >>> dual_lowpass(2, hat, range(-2, 3), sum_rules=2)[1].round(12)
    array([-0.25,  0.5 ,  1.5 ,  0.5 , -0.25])
    """
    taps, matrix = as_filter_and_dilation(lowpass, dilation)
    check_lowpass(matrix, taps)
    points = as_integers(support, "support")
    size = as_count(len(np.atleast_1d(points)), "the number of offsets in support", 1, _MOST_TAPS)
    blank = as_channels([taps, (points, np.ones(size))], "lowpass and support")[1]
    order = as_count(sum_rules, "sum_rules", 0, 12)

    shifts = ((blank * taps.conjugate()).decimated(matrix) + 1).offsets
    overlaps = taps.at(blank.offsets - (shifts @ matrix.T)[:, None]) / abs(determinant(matrix))
    rules, sums = sum_rule_equations(matrix, blank.offsets, order)
    equations = np.vstack([overlaps, rules])
    target = np.concatenate([~shifts.any(axis=1), sums], dtype=np.float64)
    values = np.linalg.lstsq(equations, target, rcond=1e-12)[0]
    if (residual := np.abs(equations @ values - target).max()) > 1e-12:
        raise ValueError(
            f"no dual with sum rules of order {order} lies on these {size} offsets (the residual "
            f"is {residual:.3g}); widen the support or lower the order. A low-pass whose shifts "
            "are not independent has no finite dual at all"
        )
    return Taps(blank.offsets, values).pruned().pair()
