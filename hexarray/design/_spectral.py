"""Maximally flat filters on a line, and the factorisations that make frames of them."""

from __future__ import annotations

import math

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import ArrayLike

from hexarray.design._checks import as_count, as_reals
from hexarray.design._taps import Floats, Pair, Taps, box, total

_MOST_SUM_RULES = 12
_LARGEST_DILATION = 8
_MOST_ROWS = 2048


def on_line(values: ArrayLike, first: int = 0) -> Taps:
    """A 1-D filter from its consecutive values."""
    return Taps(first + np.arange(np.size(values))[:, None], values)


def flat_factors(sum_rules: int, moments: int, dilation: int) -> tuple[Taps, Taps]:
    """The B-spline low-pass B and the symmetric R for which ``B B* R`` is maximally flat."""
    order = as_count(sum_rules, "sum_rules", 1, _MOST_SUM_RULES)
    terms = as_count(moments, "moments", 1, order)
    count = as_count(dilation, "dilation", 2, _LARGEST_DILATION)
    # With y = sin²(ω/2), the mean of M samples has the power Π (1 − y / sin²(π j/M)) over
    # 0 < j < M. R is the start of the series of that product to the power −K.
    series = np.ones(1)
    for root in np.sin(np.pi * np.arange(1, count) / count) ** 2:
        factor = [math.comb(order + n - 1, n) / root**n for n in range(terms)]
        series = polynomial.polymul(series, factor)[:terms]
    y = on_line([-0.25, 0.5, -0.25], -1)
    spline = count * on_line(np.full(count, 1 / count)) ** order
    return spline, total(y**n * weight for n, weight in enumerate(series))


def maximally_flat_product(sum_rules: int, moments: int, dilation: int = 2) -> Pair:
    """The shortest symmetric product of two 1-D low-passes that is flat at frequency zero.

    It has ``2 * sum_rules`` zeros at each aliasing frequency, and its first ``2 * moments - 1``
    derivatives vanish at zero. Equal arguments give Daubechies's product filter.

    Parameters
    ----------
    sum_rules : int
        The order of each low-pass, 1 to 12.
    moments : int
        The vanishing moments that high-passes can then have, 1 to ``sum_rules``.
    dilation : int
        2 to 8.

    Returns
    -------
    offsets, values : ndarray
        Centred at zero, with the sum ``dilation ** 2``.

    Examples
    --------
    >>> maximally_flat_product(2, 2)[1] * 8
    array([-1.,  0.,  9., 16.,  9.,  0., -1.])
    """
    spline, remainder = flat_factors(sum_rules, moments, dilation)
    return (spline.autocorrelation() * remainder).pair()


def spectral_factor(coefficients: ArrayLike) -> Floats:
    """The minimum-phase A with ``A(z) A(1/z)ᵀ = Q(z)``, by Bauer's method.

    Parameters
    ----------
    coefficients : array_like of shape (2 n + 1,) or (2 n + 1, size, size)
        Those of z^-n to z^n in Q, which must be symmetric and positive definite on the unit
        circle. Divide out any zeros there first.

    Returns
    -------
    ndarray of shape (n + 1,) or (n + 1, size, size)
        Those of z^0 to z^n in A. The first is lower triangular with a positive diagonal.

    Examples
    --------
    >>> spectral_factor([-3, 10, -3]).round(12)
    array([ 3., -1.])
    """
    given = as_reals(coefficients, "coefficients")
    blocks = given[:, None, None] if given.ndim == 1 else given
    if blocks.ndim != 3 or len(blocks) % 2 == 0 or not 0 < blocks.shape[1] == blocks.shape[2]:
        raise ValueError(
            f"coefficients must have shape (2 n + 1,) or (2 n + 1, size, size), got {given.shape}"
        )
    scale = np.abs(blocks).max()
    if np.abs(blocks - _adjoint(blocks)).max() > 1e-9 * scale:
        raise ValueError("the coefficient of z^-k must be the transpose of that of z^k")
    degree, size = len(blocks) // 2, blocks.shape[1]
    length = 4 * (degree + 2)
    while length * size <= _MOST_ROWS:
        factor = _bauer(blocks, length)
        if np.abs(_gram(factor) - blocks).max() <= 1e-14 * scale:
            return factor.reshape(degree + 1, *given.shape[1:])
        length *= 2
    raise ValueError(
        f"the factorisation did not converge within {_MOST_ROWS} rows: the polynomial is too "
        "long, or has a zero on or near the unit circle, which must be divided out first"
    )


def _bauer(blocks: Floats, length: int) -> Floats:
    """The last block row of the Cholesky factor of Q's Toeplitz matrix, read leftwards."""
    degree, size = len(blocks) // 2, blocks.shape[1]
    padded = np.pad(blocks, [(length, length), (0, 0), (0, 0)])
    lags = np.subtract.outer(np.arange(length), np.arange(length))
    toeplitz = padded[lags + length + degree].transpose(0, 2, 1, 3).reshape(length * size, -1)
    try:
        lower = np.linalg.cholesky(toeplitz)
    except np.linalg.LinAlgError:
        raise ValueError(
            "the polynomial is not positive definite on the unit circle, so it has no factor"
        ) from None
    return lower[-size:].reshape(size, length, size).transpose(1, 0, 2)[::-1][: degree + 1]


def _adjoint(blocks: Floats) -> Floats:
    return blocks[::-1].transpose(0, 2, 1)


def _gram(factor: Floats) -> Floats:
    """The coefficients of ``A(z) A(1/z)ᵀ``."""
    result = np.zeros((2 * len(factor) - 1, *factor.shape[1:]))
    for power, block in enumerate(factor):
        result[power : power + len(factor)] += block @ _adjoint(factor)
    return result


def complement_columns(first: Taps, second: Taps, dilation: int) -> list[Taps]:
    """What the high-passes must do: the error of the low-pass channel on each impulse 0..M−1.

    The impulse is analysed by ``second`` and synthesised by ``first``.
    """
    phases = second.offsets[:, 0] % dilation
    return [
        (1 - first * second.select(phases == phase).conjugate() / dilation).shifted(phase)
        for phase in range(dilation)
    ]


def transposed_columns(columns: list[Taps]) -> list[Taps]:
    """The first M columns of the transpose of a matrix that repeats every M rows and columns."""
    count = len(columns)
    return [
        total(
            column.select(column.offsets[:, 0] % count == row).conjugate().shifted(row + index)
            for index, column in enumerate(columns)
        )
        for row in range(count)
    ]


def without_differences(taps: Taps, order: int) -> Taps:
    """The filter divided by ``(1 − z) ** order``; least squares keeps rounding from growing."""
    taps = taps.pruned()
    first, last = taps.offsets.min(), taps.offsets.max()
    difference = (on_line([1, -1]) ** order).values
    matrix = np.array([np.convolve(row, difference) for row in np.eye(last - first + 1 - order)])
    quotient = np.linalg.lstsq(matrix.T, taps.at(box([first], [last])), rcond=None)[0]
    return on_line(quotient, first)


def tight_highpasses(lowpass: Taps, dilation: int, moments: int) -> list[Taps]:
    """M high-passes with that many moments, which complete a 1-D low-pass to a tight frame."""
    columns = complement_columns(lowpass, lowpass, dilation)
    for _ in range(2):
        columns = transposed_columns([without_differences(column, moments) for column in columns])
    degree = max(np.abs(column.offsets // dilation).max() for column in columns)
    rows = box([-degree * dilation], [(degree + 1) * dilation - 1])
    blocks = np.stack([column.at(rows) for column in columns], axis=-1)
    blocks = blocks.reshape(-1, dilation, dilation)
    factor = spectral_factor((blocks + _adjoint(blocks)) / 2 * dilation)
    difference = on_line([1, -1]) ** moments
    return [on_line(column).pruned(1e-12) * difference for column in factor.reshape(-1, dilation).T]
