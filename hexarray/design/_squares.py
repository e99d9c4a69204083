"""A nonnegative symbol in two dimensions as a sum of squares."""

from __future__ import annotations

import numpy as np

from hexarray.design._cascade import frequency_response
from hexarray.design._checks import as_taps
from hexarray.design._moments import polynomial_span, vanishing_moments
from hexarray.design._solve import solve
from hexarray.design._taps import Floats, Integers, Pair, Taps, TapsLike, box, slots_in

_MOST_REACH = 6
_TOLERANCE = 1e-13


def lowest_response(taps: Taps) -> tuple[float, Floats]:
    """The least value of a real 2-D symbol on a fine grid, and the frequency where it lies."""
    # 120 steps include the thirds and halves of a turn, where symmetric filters peak.
    frequencies = box([-60, -60], [59, 59]) * np.pi / 60
    response = frequency_response(taps, frequencies).real
    return float(response.min()), frequencies[response.argmin()]


def sum_of_squares(symbol: TapsLike) -> list[Pair]:
    """Filters whose squared responses add up to a given nonnegative response.

    The search is numerical and repeatable. It tries three squares and then six, first on the
    smallest support that could do and then on a larger one. A zero at frequency zero is kept
    exactly, as vanishing moments of every square.

    Parameters
    ----------
    symbol : Filter or (offsets, values)
        A 2-D filter that is symmetric about the origin, with offsets within ±6.

    Returns
    -------
    list of (offsets, values)
        Their autocorrelations sum to ``symbol``, within 1e-13 of its largest tap.

    Raises
    ------
    ValueError
        If the response is negative somewhere, or if no sum of squares is found.

    Examples
    --------
    >>> laplacian = ([(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)], [4, -1, -1, -1, -1])
    >>> squares = sum_of_squares(laplacian)
    >>> round(float(sum(values @ values for _, values in squares)), 9)
    4.0
    """
    taps = as_taps(symbol)
    scale = taps.largest()
    if taps.dimension != 2 or (taps - taps.conjugate()).largest() > _TOLERANCE * scale:
        raise ValueError("the symbol must be a 2-D filter with the same value at n and at −n")
    if (reach := np.abs(taps.offsets).max()) > _MOST_REACH:
        raise ValueError(f"the symbol's offsets must lie within ±{_MOST_REACH}, got {reach}")
    least, where = lowest_response(taps)
    if least < -1e-12 * scale:
        raise ValueError(
            f"the response is {least:.3g} at the frequency {where.round(3).tolist()}, "
            "and no sum of squares is negative"
        )
    residuals = []
    for margin, count in [(0, 3), (1, 3), (0, 6), (1, 6)]:
        support = _half_support(taps.offsets, margin)
        values, residual = _fit(taps / scale, support, count)
        if residual <= _TOLERANCE:
            return [(support, row * np.sqrt(scale)) for row in values]
        residuals.append(residual)
    raise ValueError(
        f"no sum of squares was found (the least residual is {min(residuals):.3g}); "
        "the response may dip just below zero, or touch it away from frequency zero"
    )


def _half_support(offsets: Integers, margin: int) -> Integers:
    """A hexagon about the origin whose differences cover the offsets."""
    sides = np.abs(offsets).max(axis=0) + margin
    diagonal = np.abs(offsets.sum(axis=1)).max() + margin
    points = box([0, 0], sides)
    along = points.sum(axis=1) - (sides.sum() - diagonal) // 2
    return points[(along >= 0) & (along <= diagonal)] - sides // 2


def _fit(symbol: Taps, support: Integers, count: int) -> tuple[Floats, float]:
    """The squares' values, one a row, and the largest error left."""
    from scipy.linalg import null_space

    basis = null_space(polynomial_span(support, vanishing_moments(symbol) // 2).T)
    lags = (symbol + Taps(support, np.ones(len(support))).autocorrelation()).offsets
    target = symbol.at(lags)
    # Tap n of the sum is the sum of x @ forms[n] @ x over the squares' coordinates x.
    forms = np.array([basis.T @ _rows_at(basis, support, support + lag) for lag in lags])
    forms = (forms + forms.transpose(0, 2, 1)) / 2

    def jacobian(flat: Floats) -> Floats:
        return 2 * (flat.reshape(count, -1) @ forms).reshape(len(lags), -1)

    def errors(flat: Floats) -> Floats:
        return jacobian(flat) @ flat / 2 - target

    size = count * basis.shape[1]
    if size == 0:
        return np.zeros((count, len(support))), 1.0
    start = np.random.default_rng(0).standard_normal(size) / np.sqrt(size)
    found = solve(errors, jacobian, start, _TOLERANCE, patience=200)
    return found.reshape(count, -1) @ basis.T, float(np.abs(errors(found)).max())


def _rows_at(rows: Floats, offsets: Integers, wanted: Integers) -> Floats:
    return np.pad(rows, [(0, 1), (0, 0)])[slots_in(offsets, wanted)]
