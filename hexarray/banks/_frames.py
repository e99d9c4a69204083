"""The frames of Jiang, "Hexagonal tight frame filter banks with idealized high-pass filters"."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from hexarray import design
from hexarray.banks._bank import FilterBank, assembled
from hexarray.banks._filter import Filter, as_filter
from hexarray.banks._hexagonal import DYADIC, JIANG_DIGITS, as_planar, hexagon, turned_triple
from hexarray.design._checks import as_choice, as_numbers, as_taps
from hexarray.design._moments import check_lowpass
from hexarray.design._squares import lowest_response
from hexarray.design._taps import Pair, Taps, TapsLike, monomial, total

_PARITIES = [(1, 1), (1, 0), (0, 1)]


def idealized_highpasses(lowpass: TapsLike) -> tuple[Filter, ...]:
    """The three copies of a hexagonal low-pass that are shifted to its aliasing frequencies.

    They pick out three directions, and cancel the low-pass's aliasing: Jiang's (2.7).

    Parameters
    ----------
    lowpass : Filter
        With the same value at n and at −n, and the sum 4.

    Examples
    --------
    >>> courant = spline_frame().synthesis[0]
    >>> [float(highpass.values.sum()) for highpass in idealized_highpasses(courant)]
    [0.0, 0.0, 0.0]
    """
    taps = as_planar(lowpass, "lowpass")
    check_lowpass(DYADIC, taps)
    if (residual := (taps - taps.conjugate()).largest()) > 1e-13:
        raise ValueError(
            "idealized high-passes need a low-pass with the same value at n and at −n; "
            f"these differ by up to {residual:.3g}"
        )
    return tuple(
        as_filter(taps.modulated(parity).shifted(-digit))
        for parity, digit in zip(_PARITIES, JIANG_DIGITS[1:], strict=True)
    )


def tight_frame(
    lowpass: TapsLike, squares: Iterable[TapsLike] | None = None, *, short: bool = False
) -> FilterBank:
    """Complete a hexagonal low-pass and its idealized high-passes to a tight frame.

    With p the low-pass's response over 4, the energy that those four filters miss is written as
    ``1 − Σ |p(ω + η)|² = Σ |g_k(2ω)|²``, over the four aliasing shifts η and K squares g. Each
    three squares, or fewer, add four filters: K ≤ 3 gives seven high-passes in all.

    Parameters
    ----------
    lowpass : Filter
        With the same value at n and at −n, and the sum 4.
    squares : sequence of Filter, optional
        The g_k. By default `hexarray.design.sum_of_squares` finds them.
    short : bool
        Add four filters for each square instead: 4K + 3 high-passes, of smaller support.

    Raises
    ------
    ValueError
        If ``Σ |p(ω + η)|²`` exceeds 1 anywhere: such a low-pass is in no tight frame.

    Examples
    --------
    >>> neighbours = [(1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)]
    >>> len(tight_frame(Filter([(0, 0), *neighbours], [1] + [0.5] * 6)).analysis)
    8
    """
    filters = [as_taps(lowpass), *map(as_taps, idealized_highpasses(lowpass))]
    missing = 1 - filters[0].autocorrelation().decimated(DYADIC) / 4
    if squares is None:
        squares = _find_squares(missing.select(np.abs(missing.values) > 1e-15))
    roots = [as_planar(square, "each square") for square in squares]
    if (residual := total([-missing, *map(Taps.autocorrelation, roots)]).largest()) > 1e-11:
        raise ValueError(
            f"the squares do not sum to 1 − Σ |p(ω + η)|²: the residual is {residual:.3g}. "
            "Leave them out to have them found"
        )
    size = 1 if short else 3
    for first in range(0, len(roots), size):
        filters += _completion([2 * root.mapped(DYADIC) for root in roots[first : first + size]])
    return assembled(DYADIC, filters, filters)


def _find_squares(missing: Taps) -> list[Pair]:
    if not len(missing.values):
        return []
    least, where = lowest_response(missing)
    if least < -1e-12:
        raise ValueError(
            f"this low-pass admits no tight frame: Σ |p(ω + η)|² must not exceed 1, and is "
            f"{1 - least:.6g} at ω = {(where / 2).round(3).tolist()}"
        )
    return design.sum_of_squares(missing)


def _completion(roots: list[Taps]) -> list[Taps]:
    """Four filters for one, two or three squares: (3.16) to (3.18)."""
    if len(roots) == 1:
        return [roots[0].shifted(digit) for digit in JIANG_DIGITS]
    zero = monomial((0, 0), 0.0)
    g1, g2, g3 = [*roots, zero][:3]
    h1, h2, h3 = g1.conjugate(), g2.conjugate(), g3.conjugate()
    columns = [(zero, g1, g2, g3), (-g1, zero, h3, -h2), (-g2, -h3, zero, h1), (-g3, h2, -h1, zero)]
    return [total(map(Taps.shifted, column, JIANG_DIGITS)) for column in columns]


def spline_frame(
    c: float = 0.0,
    d: float = 0.0,
    h: float | None = None,
    *,
    root_sign: int = 1,
    short: bool = False,
) -> FilterBank:
    """Jiang's family of tight frames around the Courant and Loop box splines: Examples 1 to 3.

    The low-pass has ``1 − 6d`` at the centre, ``1/2 − c`` at the six neighbours, c at the six
    cells at distance √3 and d at the six at distance 2. The high-passes are two triples of
    turned filters, and one filter that a turn by 120° leaves alone.

    Parameters
    ----------
    c, d : float
        Courant is (0, 0) and Loop (1/8, 1/16). With d = 0, c lies in [-1/6, 1/2].
    h : float, optional
        Shapes the last four high-passes when d ≠ 0, and is d/2 by default.
    root_sign : {1, -1}
        The sign of the square root in the paper's solution.
    short : bool
        As in `tight_frame`.

    Examples
    --------
    >>> spline_frame(1 / 8, 1 / 16).sum_rules().synthesis
    4
    """
    c, d = as_numbers("c and d", c, d)
    sign = as_choice(root_sign, "root_sign", (1, -1))
    if d != 0:
        (h,) = as_numbers("h", d / 2 if h is None else h)
        square = _wide_square(c, d, h, sign)
    elif h is None:
        square = _narrow_square(c, sign)
    else:
        raise ValueError(f"h applies only when d ≠ 0, got h = {h} with d = 0; leave it out")
    return tight_frame(spline_lowpass(c, d), turned_triple(square.pruned()), short=short)


def spline_lowpass(c: float, d: float) -> Taps:
    """The low-pass of `spline_frame`."""
    return Taps(hexagon(2), np.repeat([1 - 6 * d, 0.5 - c, c, d], [1, 6, 6, 6])).pruned()


def _narrow_square(c: float, sign: int) -> Taps:
    radicand = (1 + 6 * c) * (1 - 2 * c)
    if radicand < 0:
        raise ValueError(f"with d = 0, c must lie in [-1/6, 1/2], got {c:g}")
    root = sign * math.sqrt(radicand)
    e1, e2 = (root + 2 * c + 1) / 8, (root - 2 * c - 1) / 8
    return Taps([(0, 0), (0, 1), (-1, 0)], [-e1 - e2, e1, e2])


def _wide_square(c: float, d: float, h: float, sign: int) -> Taps:
    c2, d2, h2 = c * c, d * d, h * h
    a0 = 16 * (16 * h2**2 + 4 * d2 * h2 + d2**2)
    b0 = 64 * h2**2 * (2 * c2 + 5 * d2) + 16 * d2 * h2 * (c2 + 2 * d2) - 4 * d2**3
    c0 = (
        16 * (7 * d2**2 + 5 * c2 * d2 + c2**2) * h2**2
        + (16 * d2 - 8 * d + 4 * c2 - 1 - 4 * c) * d2**2 * h2
        + d2**4
    )
    discriminant = b0 * b0 - 4 * a0 * c0
    if h == 0 or discriminant < 0:
        raise ValueError(
            f"(c, d, h) = ({c:g}, {d:g}, {h:g}) is outside the family's domain, which is h ≠ 0 and "
            f"B0² − 4 A0 C0 ≥ 0 in Jiang's Example 3 (here {discriminant:.3g}). Change h, or "
            "give the low-pass to tight_frame"
        )
    e0 = (sign * math.sqrt(discriminant) - b0) / (2 * a0)
    e, f, s = h * (2 * d2 + 4 * e0 + c2) / d2, e0 / h, -d2 / (4 * h)
    return Taps([(0, 0), (0, 1), (-1, 0), (-1, 2), (-1, 1)], [e, f, h, s, -(e + f + h + s)])
