"""The transition operator of a low-pass, and the smoothness that its spectrum gives."""

from __future__ import annotations

import contextlib

import numpy as np
from numpy.typing import ArrayLike

from hexarray.design._checks import as_filter_and_dilation
from hexarray.design._moments import check_lowpass, polynomial_span, sum_rules
from hexarray.design._taps import Floats, Integers, Taps, TapsLike, box, determinant, slots_in

_MOST_POINTS = 3000
_MOST_CANDIDATES = 10**5
_DENSE_POINTS = 64


class Transition:
    """``T[j, k] = a[M j − k]`` on the sequences without moments of degree below ``2 * order``.

    Here ``a`` is a low-pass's autocorrelation over ``|det M|``. All that depends on the offsets
    alone is prepared once, for the optimiser's sake.
    """

    def __init__(self, dilation: Integers, offsets: Integers, order: int) -> None:
        _check_size(len(offsets), _MOST_POINTS, "taps")
        lags = Taps(offsets, np.ones(len(offsets))).autocorrelation().offsets
        points, self._entry_lags = _invariant_points(dilation, lags)
        self._pair_lags = slots_in(lags, offsets[:, None] - offsets)
        self._slots = len(lags) + 1
        self._span = polynomial_span(points, 2 * order)
        self._count = abs(determinant(dilation))
        self._stretches = np.abs(np.linalg.eigvals(dilation))

    def exponent(self, values: Floats) -> float:
        """The Sobolev exponent of the low-pass with these values."""
        radius, _ = _dominant(self._matrix(values))
        return float(self._scale(radius) * np.log(radius))

    def exponent_and_gradient(self, values: Floats) -> tuple[float, Floats]:
        """The exponent, and its derivative by each value."""
        matrix = self._matrix(values)
        (radius, right), (_, left) = _dominant(matrix), _dominant(matrix.T)
        by_entry = (np.outer(left, right) / (left @ right)).real
        by_lag = np.bincount(self._entry_lags.ravel(), by_entry.ravel(), self._slots)
        by_pair = by_lag[self._pair_lags] / self._count
        scale = self._scale(radius)
        return float(scale * np.log(radius)), scale / radius * (by_pair + by_pair.T) @ values

    def _matrix(self, values: Floats) -> Floats:
        products = np.outer(values, values).ravel() / self._count
        matrix = np.bincount(self._pair_lags.ravel(), products, self._slots)[self._entry_lags]
        projected = matrix - self._span @ (self._span.T @ matrix)
        return projected - projected @ self._span @ self._span.T

    def _scale(self, radius: float) -> float:
        """Where the dilation stretches unequally, the stretch that gives the lower exponent."""
        return -0.5 / np.log(self._stretches.max() if radius < 1 else self._stretches.min())


def _check_size(size: float, most: int, what: str) -> None:
    if size > most:
        raise ValueError(
            f"the low-pass is too wide for its transition operator: {size:.0f} {what}, "
            f"and the limit is {most}"
        )


def _invariant_points(dilation: Integers, lags: Integers) -> tuple[Integers, Integers]:
    """The lattice points of ``Σ M^-j lags``, and the slot in ``lags`` of each ``M j − k``.

    They carry every eigenvector whose eigenvalue is not zero.
    """
    inverse = np.linalg.inv(dilation)
    reach, term = np.zeros(len(dilation)), lags @ inverse.T
    while np.abs(term).max() > 1e-9:
        reach += np.abs(term).max(axis=0)
        term = term @ inverse.T
        _check_size(float(np.prod(2 * reach + 1)), _MOST_CANDIDATES, "points in its box")
    corner = np.ceil(reach).astype(np.int64)
    points = box(-corner, corner)
    while True:
        reached = (Taps(points, np.ones(len(points))) * Taps(lags, np.ones(len(lags)))).offsets
        kept = slots_in(reached, points @ dilation.T) < len(reached)
        if kept.all():
            _check_size(len(points), _MOST_POINTS, "points")
            return points, slots_in(lags, (points @ dilation.T)[:, None] - points)
        points = points[kept]


def _dominant(matrix: Floats) -> tuple[float, Floats]:
    """The spectral radius and its eigenvector.

    T keeps nonnegative symbols nonnegative, so the radius is its rightmost eigenvalue.
    """
    from scipy.sparse.linalg import ArpackError, eigs

    def rightmost(values: Floats, vectors: Floats) -> tuple[float, Floats]:
        best = values.real.argmax()
        return float(abs(values[best])), vectors[:, best]

    if len(matrix) > _DENSE_POINTS:
        start = np.random.default_rng(0).standard_normal(len(matrix))
        with contextlib.suppress(ArpackError):
            return rightmost(*eigs(matrix, k=1, which="LR", v0=start, tol=1e-12, maxiter=100))
    return rightmost(*np.linalg.eig(matrix))


def sobolev_exponent(dilation: ArrayLike, lowpass: TapsLike) -> float:
    """The Sobolev smoothness of a low-pass's scaling function.

    The function is in L2 when the exponent is positive, and continuous when it exceeds half the
    dimension. The value is exact when the function's shifts are stable and the dilation
    stretches all directions alike; otherwise it is a lower bound.

    Parameters
    ----------
    dilation : array_like
        An expanding integer matrix, or an integer for a 1-D filter.
    lowpass : Filter or (offsets, values)
        It must sum to ``|det M|``. The transition operator is limited to 3000 points, which for
        the dilation 2I allows a radius of about 15 cells.

    Examples
    --------
    >>> round(sobolev_exponent(2, ([-1, 0, 1], [0.5, 1, 0.5])), 6)
    1.5
    """
    taps, matrix = as_filter_and_dilation(lowpass, dilation)
    check_lowpass(matrix, taps)
    return Transition(matrix, taps.offsets, sum_rules(matrix, taps)).exponent(taps.values)


def condition_e(dilation: ArrayLike, lowpass: TapsLike) -> bool:
    """Whether the cascade algorithm converges in L2.

    That needs a sum rule, and that the transition operator has the simple eigenvalue 1 with all
    others inside the unit circle. A biorthogonal bank gives Riesz bases when both low-passes
    pass.

    Parameters
    ----------
    dilation : array_like
        An expanding integer matrix, or an integer for a 1-D filter.
    lowpass : Filter or (offsets, values)

    Examples
    --------
    >>> condition_e(2, ([0, 1], [1, 1])), condition_e(2, ([0, 3], [1, 1]))
    (True, False)
    """
    # The eigenvalues that the exponent leaves out are 1 and products of those of 1/M.
    return sum_rules(dilation, lowpass) > 0 and sobolev_exponent(dilation, lowpass) > 1e-7
