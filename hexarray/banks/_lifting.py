"""Hexagonal banks from lifting steps, for any dilation."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hexarray.banks._bank import FilterBank, assembled
from hexarray.banks._filter import Filter
from hexarray.banks._hexagonal import as_planar, hexagon, nearest_digits
from hexarray.design._checks import as_choice, as_dilation, as_numbers, as_reals
from hexarray.design._symmetry import point_group
from hexarray.design._taps import Integers, Taps, TapsLike, cosets, monomial, offset_keys

_MOST_RINGS = 32


def ring_filter(weights: ArrayLike, dilation: ArrayLike = ((2, 0), (0, 2))) -> Filter:
    """A symmetric lifting filter from one weight a ring, nearest first.

    A ring is the set of images of an offset off the coarse lattice, under the turns and mirrors
    that keep that lattice. For the dilation 2I the first rings are those of (1, 0), (1, 1),
    (2, 1), (3, 0), (3, 1), (3, 2), (4, 1), (5, 0) and (3, 3).

    Parameters
    ----------
    weights : array_like
        Up to 32.
    dilation : array_like
        That of the bank.

    Examples
    --------
    >>> len(ring_filter([1 / 2, 1 / 8, -1 / 16]).values)
    24
    """
    values, matrix = np.atleast_1d(as_reals(weights, "weights")), as_dilation(dilation, 2)
    if values.ndim != 1 or not 0 < len(values) <= _MOST_RINGS:
        raise ValueError(f"weights must list 1 to {_MOST_RINGS} numbers, got shape {values.shape}")
    group = [
        move for move in point_group("hexagonal") if not cosets((move @ matrix).T, matrix).any()
    ]
    points = hexagon(len(values) + 1)
    points = points[cosets(points, matrix) != 0]
    orbits = np.min([offset_keys(points @ move.T) for move in group], axis=0)
    rings = orbits[np.sort(np.unique(orbits, return_index=True)[1])][: len(values)]
    inside, ring = np.nonzero(orbits[:, None] == rings)
    return Filter(points[inside], values[ring])


def lifting_bank(
    steps: Iterable[tuple[str, Any]], dilation: ArrayLike = ((2, 0), (0, 2))
) -> FilterBank:
    """A hexagonal bank from lifting steps, which reconstructs whatever their weights.

    Call a cell *coarse* if it is on the coarse lattice. Analysis works in place:

    - ``("predict", w)`` takes ``Σ w[v] x[n − v]`` from each other cell n, over the coarse n − v;
    - ``("update", w)`` adds ``Σ w[v] x[n + v]`` to each coarse cell n;
    - ``("scale", factor)`` multiplies the coarse cells.

    Channel l then holds the cells at ``M k + d_l``, with the d_l nearest to the origin and in
    anticlockwise order: (0, 0), (1, 0), (-1, 1) and (0, -1) for the dilation 2I.

    Parameters
    ----------
    steps : sequence of (kind, Filter or float)
        In the order of analysis. A filter has no tap on the coarse lattice; see `ring_filter`.
    dilation : array_like
        An expanding integer matrix with ``|det M|`` up to 64.

    Examples
    --------
    >>> steps = [("predict", ring_filter([1 / 2])), ("update", ring_filter([3 / 16, -1 / 16]))]
    >>> round(lifting_bank(steps).sobolev().analysis, 4)
    0.4408
    """
    matrix = as_dilation(dilation, 2)
    digits = nearest_digits(matrix)
    analysis = [monomial(digit, len(digits)) for digit in digits]
    synthesis = [monomial(digit) for digit in digits]
    for step in steps:
        if not isinstance(step, tuple | list) or len(step) != 2:
            raise TypeError(f"a step must be a pair such as ('predict', filter), got {step!r:.200}")
        kind = as_choice(step[0], "a step's kind", ("predict", "update", "scale"))
        if kind == "scale":
            factor = _as_factor(step[1])
            analysis[0], synthesis[0] = analysis[0] * factor, synthesis[0] / factor
        elif kind == "predict":
            _lift(synthesis, analysis, _phases(step[1], matrix, digits))
        else:
            _lift(analysis, synthesis, _phases(step[1], matrix, digits))
    return assembled(matrix, analysis, synthesis)


def _as_factor(factor: float) -> float:
    (value,) = as_numbers("a scale step's factor", factor)
    if value == 0:
        raise ValueError("a scale step's factor must not be zero, which could not be undone")
    return value


def _phases(weights: TapsLike, dilation: Integers, digits: Integers) -> list[Taps]:
    taps = as_planar(weights, "a lifting step")
    coarse, *others = polyphase(taps, dilation, digits)
    if len(coarse.values):
        raise ValueError(
            f"a lifting filter must have no tap on the coarse lattice, got one at "
            f"{coarse.offsets[0].tolist()}"
        )
    return others


def _lift(side: list[Taps], dual: list[Taps], phases: list[Taps]) -> None:
    """Add high-passes to one side's low-pass, and undo that in the other side's high-passes."""
    for channel, phase in enumerate(phases, start=1):
        side[0] = side[0] + phase * side[channel]
        dual[channel] = dual[channel] - phase.conjugate() * dual[0]


def polyphase(taps: Taps, dilation: Integers, digits: Integers) -> list[Taps]:
    """The taps on each digit's coset, moved back by that digit onto the coarse lattice."""
    parts = [taps.shifted(-digit) for digit in digits]
    return [part.select(cosets(part.offsets, dilation) == 0) for part in parts]
