"""The dyadic hexagonal banks of Jiang, "FIR filter banks for hexagonal data processing"."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hexarray.banks._bank import FilterBank
from hexarray.banks._blocks import as_signs, block_bank, rotational_block
from hexarray.banks._hexagonal import DYADIC, JIANG_DIGITS
from hexarray.design._checks import as_choice, as_numbers, as_reals
from hexarray.design._taps import Floats


def hex_block_bank(
    blocks: Iterable[ArrayLike], shift_signs: Sequence[int] | None = None
) -> FilterBank:
    """A four-channel hexagonal bank from any number of 4 × 4 blocks: Jiang's (20) and (41).

    The bank has the symmetry and the orthogonality that all its blocks have. They come from
    `rotational_block`, `axial_block`, `orthogonal_hex_block` and `allen_block`.

    Parameters
    ----------
    blocks : sequence of array_like
        Invertible matrices, block 0 first.
    shift_signs : sequence of {1, -1}, optional
        One for each block after the first: 1 for the form (17), and -1 for (18). By default they
        alternate from -1, as in the paper's examples.

    Examples
    --------
    >>> root = 13**0.5
    >>> hex_block_bank([allen_block((2 - root) / 9), allen_block((4 - root) / 3)]).sum_rules()
    Sides(synthesis=2, analysis=2)
    """
    return block_bank(DYADIC, JIANG_DIGITS, blocks, shift_signs)


def axial_block(corner: float, top: float, left: float, diagonal: float, rest: float) -> Floats:
    """The most general 4 × 4 block that keeps 3-fold axial symmetry: Jiang's (40).

    Parameters
    ----------
    corner, top, left, diagonal, rest : float
        The paper's b11, b12, b21, b22 and b23.

    Examples
    --------
    >>> axial_block(1, 2, 3, 4, 5)[2]
    array([3., 5., 4., 5.])
    """
    return rotational_block(corner, top, left, diagonal, rest, rest)


def orthogonal_hex_block(
    t: float, zeta: float, root_sign: int = 1, signs: Sequence[int] = (1, 1, 1, 1)
) -> Floats:
    """An orthogonal block with 3-fold rotational symmetry: Jiang's (24) and (25).

    Parameters
    ----------
    t : float
        Any number. It sets ``α = (3t² − 1)/(3t² + 1)``.
    zeta : float
        From ``(−α − 2)/3`` to ``(−α + 2)/3``, which always includes -1/3 to 1/3.
    root_sign : {1, -1}
        The sign of the root in (25).
    signs : sequence of four of {1, -1}
        Theorem 2's factors on the first row, the other rows, the first column and the others.

    Examples
    --------
    >>> block = orthogonal_hex_block(0.4, 0.1)
    >>> np.allclose(block @ block.T, np.eye(4))
    True
    """
    t, zeta = as_numbers("t and zeta", t, zeta)
    alpha, beta = (3 * t * t - 1) / (3 * t * t + 1), 2 * t / (3 * t * t + 1)
    radicand = (4 - (3 * zeta + alpha) ** 2) / 3
    if radicand < -1e-14:
        raise ValueError(
            f"for t = {t:g}, zeta must lie in [{(-alpha - 2) / 3:.6g}, {(2 - alpha) / 3:.6g}], "
            f"got {zeta:g}"
        )
    root = as_choice(root_sign, "root_sign", (1, -1)) * math.sqrt(max(radicand, 0))
    eta = (root - zeta - alpha) / 2
    return _signed(rotational_block(alpha, beta, beta, -alpha - eta - zeta, eta, zeta), signs)


def allen_block(b: float, signs: Sequence[int] = (1, 1, 1, 1)) -> Floats:
    """An orthogonal block with 3-fold axial symmetry, of Allen's structure: Jiang's (42).

    Parameters
    ----------
    b : float
        Any number.
    signs : sequence of four of {1, -1}
        As in `orthogonal_hex_block`. ``(1, -1, -1, 1)`` and ``(1, -1, 1, 1)`` give (43) with the
        upper and the lower sign.

    Examples
    --------
    >>> allen_block(1.0)[0]
    array([0.5, 0.5, 0.5, 0.5])
    """
    (b,) = as_numbers("b", b)
    block = axial_block(3 * b * b - 1, 2 * b, 2 * b, 1 + b * b, -2 * b * b)
    return _signed(block / (1 + 3 * b * b), signs)


def _signed(block: Floats, signs: Sequence[int]) -> Floats:
    rows, columns = np.repeat(as_signs(signs, "signs", 4, 1), [1, 3, 1, 3]).reshape(2, 4)
    return rows[:, None] * block * columns


def dense_axial_bank(
    blocks: ArrayLike,
    argument_signs: Sequence[int] | None = None,
    equations: int | Sequence[int] = 46,
) -> FilterBank:
    """A biorthogonal bank with 3-fold axial symmetry from Jiang's D blocks: (45) and (50).

    Its taps are denser than those of `hex_block_bank`, which buys smoothness.

    Parameters
    ----------
    blocks : array_like of shape (n, 6)
        A row ``(a, b, c, t1, t3, t4)`` for a block under equation (46), which sets
        ``t2 = t5 = b t1/a``; a row ``(a, b, c, t1, t5, t2)`` under (47), which sets
        ``t3 = t4 = c t1/a``. Block 0 comes first.
    argument_signs : sequence of {1, -1}, optional
        The sign of each block's argument in (50). By default they alternate from 1.
    equations : {46, 47} or a sequence of them
        The condition of all blocks, or of each.

    Examples
    --------
    >>> bank = dense_axial_bank([(2, 1, 1, -1, 2, 0.5)])
    >>> print(bank.symmetry())
    3-fold axial
    """
    rows = as_reals(blocks, "blocks")
    if rows.ndim != 2 or rows.shape[1] != 6:
        raise ValueError(f"blocks must have a row of 6 numbers for each, got shape {rows.shape}")
    signs = as_signs(argument_signs, "argument_signs", len(rows), 1)
    each = np.full(len(rows), equations) if np.ndim(equations) == 0 else equations
    conditions = as_signs(np.asarray(each).tolist(), "equations", len(rows), 1, (46, 47))
    factors, shifts = [np.eye(4)], []
    for index, (row, sign, equation) in enumerate(zip(rows, signs, conditions, strict=True)):
        factors += _dense_factors(row, equation, index)
        shifts += [0, -sign] if equation == 46 else [-sign, sign]
    return hex_block_bank(factors, shifts)


def _dense_factors(row: Floats, equation: int, index: int) -> list[Floats]:
    """Either condition makes D a shear and a constant axial block, with shifts between."""
    a, b, c, t1, diagonal, rest = row
    shear, top = (b, c) if equation == 46 else (c, b)
    if a == 0 or diagonal == rest or a * (diagonal + 2 * rest) == 3 * top * t1:
        domain = "t3 ≠ t4 and a (t3 + 2 t4) ≠ 3 c t1"
        if equation == 47:
            domain = "t5 ≠ t2 and a (t5 + 2 t2) ≠ 3 b t1"
        raise ValueError(
            f"under ({equation}) a block needs a ≠ 0, {domain}; block {index} is {row.tolist()}"
        )
    return [axial_block(1, shear / a, 0, 1, 0), axial_block(a, top, t1, diagonal, rest) / 2]
