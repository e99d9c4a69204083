"""Banks as products of constant blocks and shifts, after Jiang."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hexarray.banks._bank import FilterBank, assembled
from hexarray.design._checks import (
    as_choice,
    as_count,
    as_filter_and_dilation,
    as_integers,
    as_numbers,
    as_reals,
)
from hexarray.design._taps import Floats, Taps, cosets, determinant, mixed, monomial

_MOST_BLOCKS = 64


def block_bank(
    dilation: ArrayLike,
    digits: ArrayLike,
    blocks: Iterable[ArrayLike],
    shift_signs: Sequence[int] | None = None,
    lattice: str = "hexagonal",
) -> FilterBank:
    """A bank of any dilation from a product of constant blocks.

    The filters start as one impulse at each digit, of height ``√|det M|``, and the first block
    mixes them. Before each further block, filter l moves by ``±M @ digits[l]``. The analysis
    side takes the blocks' inverse transposes, so every product reconstructs, and orthogonal
    blocks give an orthogonal bank. Sum rules are up to the blocks: see
    `hexarray.design.optimize_smoothness`.

    Parameters
    ----------
    dilation : array_like
    digits : array_like of int
        One offset from each coset of the coarse lattice.
    blocks : sequence of array_like
        1 to 64 invertible matrices with a row for each digit, in the order of their use.
    shift_signs : sequence of {1, -1, 0}, optional
        One for each block after the first. By default they alternate, from -1, which keeps the
        filters compact.
    lattice : {"hexagonal", "square", "line"}

    Examples
    --------
    >>> bank = block_bank(2, [0, 1], [np.array([[1, 1], [1, -1]]) / 2**0.5], lattice="line")
    >>> bank.synthesis[1].values.round(12)
    array([ 1., -1.])
    """
    points = np.atleast_1d(as_integers(digits, "digits"))
    start, matrix = as_filter_and_dilation((points, np.ones(len(points))), dilation)
    count = abs(determinant(matrix))
    if len(points) != count or len(set(cosets(start.offsets, matrix))) != count:
        raise ValueError(
            f"digits must hold one offset from each of the dilation's {count} cosets, "
            f"got {points.tolist()}"
        )
    matrices = [_as_block(block, index, count) for index, block in enumerate(blocks)]
    as_count(len(matrices), "the number of blocks", 1, _MOST_BLOCKS)
    signs = [0, *as_signs(shift_signs, "shift_signs", len(matrices) - 1, -1, (1, -1, 0))]

    def product(factors: Iterable[ArrayLike]) -> list[Taps]:
        filters = [monomial(digit, math.sqrt(count)) for digit in start.offsets]
        for factor, sign in zip(factors, signs, strict=True):
            moves = sign * start.offsets @ matrix.T
            filters = mixed(factor, list(map(Taps.shifted, filters, moves)))
        return filters

    synthesis = product(matrices)
    if all(np.abs(block @ block.T - np.eye(count)).max() < 1e-14 for block in matrices):
        return assembled(matrix, synthesis, synthesis, lattice)
    duals = [np.linalg.inv(block).T for block in matrices]
    return assembled(matrix, product(duals), synthesis, lattice)


def _as_block(block: ArrayLike, index: int, size: int) -> Floats:
    matrix = as_reals(block, f"block {index}")
    if matrix.shape != (size, size):
        raise ValueError(
            f"block {index} must be a {size} × {size} matrix, got shape {matrix.shape}"
        )
    if np.linalg.matrix_rank(matrix) < size:
        raise ValueError(f"block {index} is singular, and blocks must be invertible")
    return matrix


def as_signs(
    signs: Sequence[int] | None, what: str, count: int, first: int, allowed: Sequence[int] = (1, -1)
) -> list[int]:
    """Checked signs; by default they alternate from ``first``."""
    if signs is None:
        return [first * (-1) ** index for index in range(count)]
    if np.shape(signs) != (count,):
        raise ValueError(f"{what} must be a list of length {count}, got {signs!r}")
    return [as_choice(sign, f"each of {what}", allowed) for sign in signs]


def rotational_block(corner: float, top: float, left: float, *circulant: float) -> Floats:
    """The most general block that keeps a bank's rotational symmetry.

    It is a circulant matrix with a constant border. Three circulant entries suit
    `hex_block_bank`, and four `sqrt5_bank`.

    Parameters
    ----------
    corner, top, left : float
        The papers' a11, a12 and a21.
    *circulant : float
        The rest of the second row: a22, a23 and so on.

    Examples
    --------
    >>> rotational_block(1, 2, 3, 4, 5, 6)
    array([[1., 2., 2., 2.],
           [3., 4., 5., 6.],
           [3., 6., 4., 5.],
           [3., 5., 6., 4.]])
    """
    corner, top, left, *row = as_numbers("a block's entries", corner, top, left, *circulant)
    size = as_count(len(row), "the number of circulant entries", 1, 64)
    return np.array([[corner, *[top] * size], *([left, *np.roll(row, n)] for n in range(size))])


def haar_block(size: int) -> Floats:
    """The reflection that takes the first impulse to the mean: orthogonal, and symmetric."""
    border = 1 / math.sqrt(size)
    circulant = (1 - border) / (size - 1) - np.eye(size - 1)[0]
    return rotational_block(border, border, border, *circulant)
