"""Frames on a line with one channel more than their dilation: the thesis's chapter 5."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hexarray import design
from hexarray.banks._bank import FilterBank, assembled
from hexarray.design._checks import as_choice, as_count, as_numbers
from hexarray.design._spectral import (
    complement_columns,
    flat_factors,
    on_line,
    tight_highpasses,
    transposed_columns,
    without_differences,
)
from hexarray.design._taps import Floats, mixed


class _Choice(NamedTuple):
    """Which of the many factorisations gives the high-passes at θ = 0."""

    angle: float = 0.0
    second_sign: int = 1
    direction: int = 1
    shift: int = 0


# Those of the thesis's Table 5.1, by (dilation, sum rules, moments, whether the phase is maximal).
_TABLE = {
    (2, 2, 1, False): _Choice(math.atan(2**-0.5), second_sign=-1),
    (2, 3, 1, False): _Choice(-math.atan(12**-0.5)),
    (2, 3, 2, True): _Choice(math.pi, second_sign=-1, direction=-1, shift=2),
    (2, 3, 2, False): _Choice(math.pi + math.atan((75 / 128) ** 0.5), direction=-1, shift=2),
}


def framelet_bank(
    sum_rules: int, moments: int, *, dilation: int = 2, phase: str = "minimum", theta: float = 0.0
) -> FilterBank:
    """A 1-D tight frame with a maximally flat low-pass and ``dilation`` high-passes.

    The dilation 2 gives the double-density frames. The high-passes come from a matrix spectral
    factorisation.

    Parameters
    ----------
    sum_rules : int
        The low-pass's order K, 2 to 8.
    moments : int
        The vanishing moments of every high-pass, 1 to K − 1. Above the dilation 2, more than
        three may be refused as ill-conditioned.
    dilation : int
        2 to 8.
    phase : {"minimum", "maximum"}
        Whether the low-pass's weight comes early or late. With one moment it is a symmetric
        B-spline, and the phase changes nothing.
    theta : float
        Turns the first two high-passes (U, V) into ``U cos θ + V sin θ`` and
        ``V cos θ − U sin θ``. It is in radians, and for K ≤ 3 at dilation 2 it is the θ of the
        thesis's Table 5.1.

    Examples
    --------
    >>> framelet_bank(5, 3).vanishing_moments().analysis
    (3, 3)
    """
    order = as_count(sum_rules, "sum_rules", 2, 8)
    moments = as_count(moments, f"with sum_rules={order}, moments", 1, order - 1)
    late = as_choice(phase, "phase", ("minimum", "maximum")) == "maximum" and moments > 1
    spline, remainder = flat_factors(order, moments, dilation)
    choice = _TABLE.get((dilation, order, moments, late), _Choice())
    mixing = np.eye(dilation)
    mixing[:2, :2] = (
        _turn(*as_numbers("theta", theta)) * [1, choice.second_sign] @ _turn(choice.angle)
    )
    flip = [[choice.direction]]
    try:
        root = design.spectral_factor(remainder.values)
        lowpass = spline * on_line((root[::-1] if late else root) / root.sum())
        highpasses = mixed(mixing, tight_highpasses(lowpass.mapped(flip), dilation, moments))
        filters = [lowpass, *(taps.mapped(flip).shifted(choice.shift) for taps in highpasses)]
        return assembled(dilation, filters, filters, "line")
    except ValueError as error:
        raise ValueError(
            f"at dilation {dilation}, {order} sum rules with {moments} moments are too "
            "ill-conditioned for double precision; ask for fewer moments"
        ) from error


def _turn(angle: float) -> Floats:
    return np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])


def dual_framelet_bank(
    sum_rules: int, moments: int, *, spline_side: str = "synthesis"
) -> FilterBank:
    """A 1-D pair of dual double-density frames, one side of which is all splines.

    That side has a B-spline low-pass, and the same plain difference at two neighbouring
    offsets. The other side takes the rest of the maximally flat product, and the high-passes
    that the thesis's (5.29) then requires. They are symmetric when ``sum_rules - moments`` is
    even.

    Parameters
    ----------
    sum_rules : int
        The order K of both low-passes, 2 to 12.
    moments : int
        The vanishing moments of every high-pass, 1 to K.
    spline_side : {"synthesis", "analysis"}

    Examples
    --------
    >>> dual_framelet_bank(4, 2).synthesis[1]
    Filter([[0], [1], [2]], [0.5, -1.0, 0.5])
    """
    as_choice(spline_side, "spline_side", ("synthesis", "analysis"))
    spline, remainder = flat_factors(as_count(sum_rules, "sum_rules", 2, 12), moments, 2)
    difference = 2 * on_line([0.5, -0.5]) ** moments
    columns = complement_columns(spline, spline * remainder, 2)
    quotients = [without_differences(column, moments) * 2**moments for column in columns]
    splines = [spline, difference, difference.shifted(1)]
    duals = [spline * remainder, *transposed_columns(quotients)]
    analysis, synthesis = (duals, splines) if spline_side == "synthesis" else (splines, duals)
    return assembled(2, analysis, synthesis, "line")
