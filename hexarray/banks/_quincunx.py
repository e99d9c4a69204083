"""The two-channel banks of Lian, "Bidimensional PR QMF with FIR filters"."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from hexarray.banks._bank import FilterBank, assembled
from hexarray.banks._filter import Filter, as_filter
from hexarray.banks._hexagonal import as_planar
from hexarray.design._checks import as_count, as_dilation, as_integers, as_taps
from hexarray.design._duals import check_dual
from hexarray.design._taps import Taps, TapsLike, determinant, monomial, total

_MOST_REACH = 64


def quincunx_bank(
    analysis: TapsLike, synthesis: TapsLike, dilation: ArrayLike = ((1, 1), (1, -1))
) -> FilterBank:
    """The two-channel bank of a dual pair of low-passes on the square lattice.

    Each high-pass is the other side's low-pass, reversed about (1/2, 0) and with alternating
    signs. (Lian's (38) takes both from one side, which does not reconstruct.)

    Parameters
    ----------
    analysis, synthesis : Filter
        The low-passes, each with the sum 2. `hexarray.design.dual_lowpass` finds one from the
        other, and `mcclellan` makes both from a 1-D pair.
    dilation : array_like
        An expanding matrix whose columns span the cells with even q + r.

    Examples
    --------
    >>> hat = Filter([-1, 0, 1], [0.5, 1, 0.5])
    >>> dual = Filter(range(-2, 3), [-0.25, 0.5, 1.5, 0.5, -0.25])
    >>> [len(taps.values) for taps in quincunx_bank(mcclellan(dual), mcclellan(hat)).analysis]
    [13, 5]
    """
    analyser, synthesiser = as_planar(analysis, "analysis"), as_planar(synthesis, "synthesis")
    matrix = as_dilation(dilation, 2)
    if abs(determinant(matrix)) != 2 or (matrix.sum(axis=0) % 2).any():
        raise ValueError(
            "a quincunx dilation has determinant ±2 and columns with even sums, such as "
            f"[[1, 1], [1, -1]]; got {matrix.tolist()}"
        )
    check_dual(matrix, synthesiser, analyser)

    def highpass(lowpass: Taps) -> Taps:
        return lowpass.modulated((1, 1)).conjugate().shifted((1, 0))

    return assembled(
        matrix, [analyser, highpass(synthesiser)], [synthesiser, highpass(analyser)], "square"
    )


def box_spline(first: int, second: int, directions: ArrayLike = ((1, 0), (0, 1))) -> Filter:
    """The low-pass of a four-direction box spline: Lian's (30).

    Under a dilation M with ``M² = 2I`` its scaling function is the box spline along the two
    directions and their images under M. With both counts above zero the spline's shifts are not
    stable: it smooths, but has no finite dual.

    Parameters
    ----------
    first, second : int
        How often each direction counts, 0 to 32. (1, 1) is the Zwart-Powell element.
    directions : array_like of shape (2, 2)
        One direction a row.

    Examples
    --------
    >>> box_spline(1, 1)
    Filter([[0, 0], [0, 1], [1, 0], [1, 1]], [0.5, 0.5, 0.5, 0.5])
    """
    rows = as_integers(directions, "directions")
    if rows.shape != (2, 2) or determinant(rows) == 0:
        raise ValueError(f"directions must be two independent rows (q, r), got {rows.tolist()}")
    along, across = ((1 + monomial(row)) / 2 for row in rows)
    counts = as_count(first, "first", 0, 32), as_count(second, "second", 0, 32)
    return as_filter(2 * along ** counts[0] * across ** counts[1])


def mcclellan(prototype: TapsLike, kernel: TapsLike | None = None) -> Filter:
    """A 2-D filter from a symmetric 1-D one, by putting a kernel's response in place of cos ω.

    With the default kernel, a dual pair on the line becomes a dual pair for `quincunx_bank`, with
    the same sum rules.

    Parameters
    ----------
    prototype : Filter
        1-D, with the same value at n and at −n, and offsets within ±64.
    kernel : Filter, optional
        2-D. By default the mean of the four neighbours on the square lattice; the mean of the
        six gives a nearly round filter on hexagons.

    Examples
    --------
    >>> mcclellan(Filter([-1, 0, 1], [0.5, 1, 0.5])).values
    array([0.25, 0.25, 1.  , 0.25, 0.25])
    """
    taps = as_taps(prototype)
    if taps.dimension != 1 or (taps - taps.conjugate()).largest() > 1e-12 * taps.largest():
        raise ValueError(
            "the prototype must be a 1-D filter with the same value at n and at −n; "
            "centre it on offset 0"
        )
    reach = as_count(np.abs(taps.offsets).max(), "the prototype's largest offset", 0, _MOST_REACH)
    cosine = Taps([(1, 0), (0, 1), (-1, 0), (0, -1)], [0.25] * 4)
    if kernel is not None:
        cosine = as_planar(kernel, "kernel")
    chebyshev = [monomial((0, 0)), cosine]
    while len(chebyshev) <= reach:
        chebyshev.append(2 * cosine * chebyshev[-1] - chebyshev[-2])
    terms = zip(taps.offsets[:, 0], taps.values, strict=True)
    return as_filter(total(chebyshev[abs(offset)] * value for offset, value in terms).pruned())
