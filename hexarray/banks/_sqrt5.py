"""The square-lattice banks of Jiang's paper on √5-refinement wavelets with 4-fold symmetry."""

from __future__ import annotations

from collections.abc import Iterable

from numpy.typing import ArrayLike

from hexarray.banks._bank import FilterBank
from hexarray.banks._blocks import block_bank, rotational_block
from hexarray.design._checks import as_choice, as_numbers
from hexarray.design._taps import Floats

_SPIRALLING = [[2, -1], [1, 2]]
_TOGGLING = [[2, 1], [1, -2]]
_DIGITS = [(0, 0), (1, 0), (0, 1), (-1, 0), (0, -1)]


def sqrt5_bank(blocks: Iterable[ArrayLike], *, toggle: bool = False) -> FilterBank:
    """A five-channel bank on the square lattice from any number of 5 × 5 blocks: Jiang's (21).

    Parameters
    ----------
    blocks : sequence of array_like
        Block 0 first. `rotational_block` with four circulant entries gives a biorthogonal bank
        with 4-fold symmetry, and `orthogonal_sqrt5_block` an orthogonal one.
    toggle : bool
        The dilation ``[[2, -1], [1, 2]]`` turns further at each level. With ``toggle`` it is
        ``[[2, 1], [1, -2]]``, which turns back at every second. The taps are the same.

    Examples
    --------
    >>> sqrt5_bank([orthogonal_sqrt5_block((5**0.5 - 1) / 4, 0)]).synthesis[0].values.round(12)
    array([1., 1., 1., 1., 1.])
    """
    matrices = list(blocks)
    bank = block_bank(_SPIRALLING, _DIGITS, matrices, [1] * (len(matrices) - 1), "square")
    return FilterBank(_TOGGLING, bank.analysis, bank.synthesis, "square") if toggle else bank


def orthogonal_sqrt5_block(t: float, s: float, equation: int = 30, sign: int = 1) -> Floats:
    """An orthogonal block with 4-fold symmetry: Jiang's (30) to (33).

    The printed formulas are not orthogonal. Here b12 is ``2t/(1 + 4t²)`` throughout, and (32)
    has ``1/(1 + 4t²)`` in b22 and b24.

    Parameters
    ----------
    t, s : float
        Any numbers.
    equation : {30, 31, 32, 33}
        Which of the four families.
    sign : {1, -1}
        The upper or the lower sign.

    Examples
    --------
    >>> block = orthogonal_sqrt5_block(0.37, 0.21, 32)
    >>> round(float(block[1] @ block[1]), 12)
    1.0
    """
    t, s = as_numbers("t and s", t, s)
    square = 4 * t * t
    families = {
        30: (1, -1, square),
        31: (1, square, -1),
        32: (-1, 1, -square),
        33: (-1, -square, 1),
    }
    side, even, odd = families[as_choice(equation, "equation", families)]
    even, odd, top = even / (1 + square), odd / (1 + square), 2 * t / (1 + square)
    cosine = as_choice(sign, "sign", (1, -1)) * (1 - s * s) / (1 + s * s)
    sine = 2 * s / (1 + s * s)
    circulant = (even + cosine) / 2, (odd + sine) / 2, (even - cosine) / 2, (odd - sine) / 2
    return rotational_block((1 - square) / (1 + square), top, side * top, *circulant)
