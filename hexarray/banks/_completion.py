"""Dyadic hexagonal banks grown from some of their filters: the thesis's chapter 6."""

from __future__ import annotations

import contextlib
import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from hexarray import design
from hexarray.banks._bank import FilterBank, assembled
from hexarray.banks._filter import Filter, as_filter
from hexarray.banks._hexagonal import DYADIC, as_planar, hexagon, nearest_digits, turned_triple
from hexarray.banks._lifting import polyphase
from hexarray.design._checks import as_count, as_reals, as_taps
from hexarray.design._duals import check_dual
from hexarray.design._taps import Floats, Taps, TapsLike, mixed, monomial, total

_DIGITS = nearest_digits(DYADIC)
_MOST_RADIUS = 12


def cohen_schlenker_bank(
    highpass: TapsLike, dual: TapsLike | None = None, *, sum_rules: int = 1
) -> FilterBank:
    """A biorthogonal bank with 3-fold symmetry from one analysis high-pass.

    Cohen and Schlenker's algorithm turns the high-pass by 120° and 240°, takes the synthesis
    low-pass from the three by Cramer's rule, pairs it with a dual, and inverts the polyphase
    matrix for the synthesis high-passes.

    Parameters
    ----------
    highpass : Filter
        Its taps must sum to zero.
    dual : Filter, optional
        The analysis low-pass. By default it is the dual of least energy on the smallest hexagon
        that holds one, up to the radius 12. That need not be in L2: check ``sobolev()``, and
        vary it with `parametric_dual`.
    sum_rules : int
        The order of that default dual.

    Examples
    --------
    >>> bank = cohen_schlenker_bank(Filter([(0, 0), (1, 0), (2, 0)], [-2, 4, -2]))
    >>> bank.synthesis[0].values  # the Courant element
    array([0.5, 0.5, 0.5, 1. , 0.5, 0.5, 0.5])
    """
    taps = as_planar(highpass, "highpass")
    if design.vanishing_moments(taps) == 0:
        raise ValueError(f"the high-pass must sum to zero, got {taps.values.sum():.6g}")
    highpasses = turned_triple(taps)
    minor = _cofactors([taps, *highpasses], 0)
    if abs(minor.values.sum()) <= 1e-9 * taps.largest() ** 3:
        raise ValueError(
            "this high-pass and its two turns are dependent at frequency zero, so no low-pass "
            "goes with them; its sums over the four cosets must change under a turn"
        )
    scale = 4 / minor.values.sum()
    lowpass = (minor * scale).pruned()
    analyser = _least_dual(lowpass, sum_rules) if dual is None else as_planar(dual, "dual")
    check_dual(DYADIC, lowpass, analyser)
    analysis = [analyser, *highpasses]
    return assembled(DYADIC, analysis, [_cofactors(analysis, row) * scale for row in range(4)])


def _cofactors(filters: list[Taps], row: int) -> Taps:
    """The filter whose phases are the conjugate cofactors of one row of the polyphase matrix."""
    matrix = [polyphase(taps, DYADIC, _DIGITS) for taps in filters]
    matrix[row] = [monomial(-digit) for digit in _DIGITS]
    return total(
        math.prod(
            (phases[column] for phases, column in zip(matrix, order, strict=True)),
            start=monomial((0, 0), round(np.linalg.det(np.eye(4)[list(order)]))),
        )
        for order in itertools.permutations(range(4))
    ).conjugate()


def _least_dual(lowpass: Taps, sum_rules: int) -> Taps:
    order = as_count(sum_rules, "sum_rules", 0, 12)
    for radius in range(_MOST_RADIUS + 1):
        with contextlib.suppress(ValueError):
            return as_taps(design.dual_lowpass(DYADIC, lowpass, hexagon(radius), sum_rules=order))
    raise ValueError(
        f"the synthesis low-pass has no dual with sum rules of order {order} within "
        f"{_MOST_RADIUS} cells; lower sum_rules, or change the high-pass"
    )


def parametric_dual(
    lowpass: TapsLike,
    dual: TapsLike,
    *,
    s13: TapsLike | None = None,
    s12: TapsLike | None = None,
    s23: TapsLike | None = None,
) -> Filter:
    """Any other dual of a dyadic hexagonal low-pass, from one of them: the thesis's Theorem 17.

    It adds each free filter times the reversed low-pass, shifted to one of the three aliasing
    frequencies. (The printed formula uses the second frequency twice.)

    Parameters
    ----------
    lowpass, dual : Filter
        A dual pair.
    s13, s12, s23 : Filter, optional
        The free filters, named for the cosets on which they may have taps. Cosets 1, 2 and 3 are
        those of (1, 0), (-1, 1) and (0, -1).

    Examples
    --------
    >>> haar = Filter([(0, 0), (1, 0), (-1, 1), (0, -1)], [1, 1, 1, 1])
    >>> parametric_dual(haar, Filter([(0, 0)], [4]), s13=Filter([(1, 0)], [1])).values
    array([ 3.,  1., -1.,  1.])
    """
    taps, result = as_planar(lowpass, "lowpass"), as_planar(dual, "dual")
    check_dual(DYADIC, taps, result)
    terms = [("s13", s13, (1, 1), "q + r"), ("s12", s12, (1, 0), "q"), ("s23", s23, (0, 1), "r")]
    for name, given, parity, odd in terms:
        if given is None:
            continue
        free = as_planar(given, name)
        if len(stray := free.offsets[free.offsets @ parity % 2 == 0]):
            raise ValueError(
                f"{name} may have taps only where {odd} is odd, got one at {stray[0].tolist()}"
            )
        result = result + free * taps.conjugate().modulated(parity)
    return as_filter(result.pruned())


def apply_degree_one_factors(bank: FilterBank, projector: ArrayLike) -> FilterBank:
    """Lengthen a dyadic hexagonal bank and keep its 3-fold symmetry: the thesis's Theorem 18.

    Each synthesis filter's polyphase vector is multiplied by three factors ``I + (s_i − 1) P_i``,
    in which s_i shifts by twice the i-th of (1, 0), (-1, 1) and (0, -1). P_1 is the projector,
    and P_2 and P_3 are its turns. They must commute, which the printed theorem omits. Analysis
    takes the transposes, so a symmetric projector keeps a bank orthogonal. The first sum rule
    survives; higher ones need not.

    Parameters
    ----------
    bank : FilterBank
        Hexagonal, with the dilation 2I.
    projector : array_like of shape (4, 4)
        A matrix that is its own square, on the cosets of (0, 0) and those three offsets.

    Examples
    --------
    >>> import hexarray as hx
    >>> vector = np.array([1, 1, -1, -1]) / 2
    >>> bank = apply_degree_one_factors(hx.filter_bank("hex-orth-axial"), np.outer(vector, vector))
    >>> bank.symmetry().turns
    3
    """
    if not isinstance(bank, FilterBank):
        raise TypeError(f"bank must be a FilterBank, as filter_bank(name) gives; got {bank!r}")
    if bank.lattice != "hexagonal" or not np.array_equal(bank.dilation, DYADIC):
        raise ValueError(f"the bank must be hexagonal with the dilation 2I, got {bank!r}")
    projectors = _turned_projectors(projector)

    def lengthened(taps: TapsLike, matrices: Floats) -> Taps:
        phases = polyphase(as_taps(taps), DYADIC, _DIGITS)
        for matrix, digit in zip(matrices, _DIGITS[1:], strict=True):
            moved = [phase.shifted(2 * digit) for phase in phases]
            phases = mixed(np.hstack([np.eye(4) - matrix, matrix]), [*phases, *moved])
        return total(map(Taps.shifted, phases, _DIGITS))

    analysis = [lengthened(taps, projectors.transpose(0, 2, 1)) for taps in bank.analysis]
    return assembled(DYADIC, analysis, [lengthened(taps, projectors) for taps in bank.synthesis])


def _turned_projectors(projector: ArrayLike) -> Floats:
    first = as_reals(projector, "projector")
    if first.shape != (4, 4) or np.abs(first @ first - first).max() > 1e-12:
        raise ValueError(
            f"projector must be a 4 × 4 matrix that is its own square, got {first.tolist()}"
        )
    turn = np.eye(4)[[0, 3, 1, 2]]
    second = turn @ first @ turn.T
    if (residual := np.abs(first @ second - second @ first).max()) > 1e-12:
        raise ValueError(
            "the projector must commute with its turns, as the one on (1, 1, -1, -1) does, or "
            f"the symmetry is lost; the residual is {residual:.3g}"
        )
    return np.array([first, second, turn @ second @ turn.T])
