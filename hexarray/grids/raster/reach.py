"""The windows of a source that a box of the target depends on, found from a few samples."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from hexarray.box import Box
from hexarray.grids.projections import unit_vectors
from hexarray.grids.raster.mapping import Cells, Mapping, Spots, spread

#: A box for some diamonds of the source. It may go on across their seams, or into a second lap.
Windows = dict[int, Box]

_SAMPLES = 33

# So many cells are looked at one by one, where samples cannot be trusted.
_FEW = 128**2

# Footprints between the samples may be this much larger.
_LARGER = 1.5

# No projection of an icosahedron moves a label further in a radian, as a share of its edge.
_EDGES_IN_RADIAN = 1.8


def windows(mapping: Mapping, box: Box) -> Windows:
    """The cells of the source that those in `box` may depend on."""
    if not (box := mapping.target.filled(mapping.target.diamonds[0], box)):
        return {}
    if (found := sampled_windows(mapping, box)) is not None:
        return found
    if box.size <= _FEW:
        spots = mapping.spots(np.arange(*box[2:]), np.arange(*box[:2]))
        return _around(mapping, spots, spots.reach())
    return _joined(
        mapping, (item for half in box.halves() for item in windows(mapping, half).items())
    )


def sampled_windows(mapping: Mapping, box: Box) -> Windows | None:
    """The same at a fixed cost, or None if the mapping breaks somewhere in the box."""
    q, r = spread(box, 2 if mapping.is_linear else _SAMPLES)
    spots = mapping.spots(q, r)
    if mapping.is_linear:
        labels, reach = np.array([spots.q, spots.r]).T, spots.reach()
        return {0: _box(labels - reach, labels + reach)}
    if q.size * r.size == box.size:
        return _around(mapping, spots, spots.reach())
    reach = _LARGER * spots.reach().max(axis=0)
    if mapping.source.grid.surface.outline is not None:
        return _across_seams(mapping, spots, unit_vectors(*mapping.positions(q, r[:, None])), reach)
    steps = _longest_steps(spots, (r.size, q.size), _lap(mapping.source))
    return None if steps is None else _around(mapping, spots, reach + steps)


def _lap(source: Cells) -> float:
    """The jump in ``q`` where longitudes start again, if that is no break in the raster."""
    lattice = source.grid.lattice
    if source.period or not source.wraps or lattice.e_q[1] or lattice.e_r[0]:
        return source.period
    columns = 360 / abs(lattice.e_q[0])
    return columns if source.box.shape[1] < columns / 2 else 0


def _longest_steps(spots: Spots, shape: tuple[int, int], period: float) -> NDArray | None:
    """The most that ``q`` and ``r`` change between samples, if they change smoothly."""
    labels = np.array([spots.q, spots.r]).reshape(2, *shape)
    longest = np.zeros(2)
    for steps in (np.diff(labels, axis=axis).reshape(2, -1) for axis in (1, 2)):
        if period:
            steps[0] = (steps[0] + period / 2) % period - period / 2
        # Whole labels, as of the nearest pixels, move by one or not at all.
        lengths = np.hypot(*steps)
        if lengths.size and not lengths.max() <= 8 * np.median(lengths) + 2:
            return None
        longest += abs(steps).max(axis=1, initial=0)
    return longest


def _across_seams(
    mapping: Mapping, spots: Spots, points: NDArray, reach: NDArray
) -> Windows | None:
    """Between two samples there may be a corner of a diamond that holds none of them."""
    surface = mapping.source.grid.surface
    assert surface.outline is not None
    chords = [np.linalg.norm(np.diff(points, axis=i), axis=0).max(initial=0) for i in (1, 2)]
    if not (apart := _EDGES_IN_RADIAN * sum(chords) / 2) < 0.5:
        return None
    whole = surface.outline.box
    margin = 2 + apart * max(whole.shape)
    labels, found = np.array([spots.q, spots.r]).T, []
    for diamond in np.unique(spots.diamond).tolist():
        mine = labels[spots.diamond == diamond]
        near = _box(mine - margin, mine + margin)
        found += [(facet.diamond, facet.window(near)) for facet in surface.facets(diamond, near)]
    width = min(math.ceil(reach.max()) + 2, max(whole.shape))
    return _joined(mapping, ((diamond, box.grown(width)) for diamond, box in found))


def _around(mapping: Mapping, spots: Spots, reach: NDArray) -> Windows:
    """The boxes within `reach` of the spots."""
    _, box, diamonds, period = mapping.source
    labels = np.array([spots.q, spots.r]).T
    low, high = labels - reach, labels + reach
    near = (high[:, 1] >= box.r_start) & (low[:, 1] < box.r_stop)
    if period and near.any():
        laps = np.rint((labels - labels[near][0]) / period) * [period, 0]
        low, high = low - laps, high - laps
    else:
        near &= (high[:, 0] >= box.q_start) & (low[:, 0] < box.q_stop)
    masks = ((diamond, near & (spots.diamond == diamond)) for diamond in diamonds)
    return _joined(mapping, ((one, _box(low[m], high[m])) for one, m in masks if m.any()))


def _joined(mapping: Mapping, parts: Iterable[tuple[int, Box]]) -> Windows:
    """One window for each diamond that the source has."""
    found: Windows = {}
    for diamond, box in parts:
        if box and diamond in mapping.source.diamonds:
            box = _within_two_laps(mapping, box)
            found[diamond] = _within_two_laps(mapping, Box.around([found.get(diamond, box), box]))
    return found


def _within_two_laps(mapping: Mapping, box: Box) -> Box:
    """The box from the first lap on. The value at a pole takes a whole row."""
    if not (period := mapping.source.period):
        return box
    before, after = mapping.caps
    polar = (before and box.r_start < 0) or (after and box.r_stop > mapping.source.box.r_stop)
    if polar or box.shape[1] >= period:
        return box._replace(q_start=0, q_stop=period)
    return box.moved(box.q_start % period - box.q_start, 0)


def _box(low: NDArray, high: NDArray) -> Box:
    """The box from the least of the labels `low`, ``(point, qr)``, to the greatest of `high`."""
    q_start, r_start = (math.floor(edge) for edge in low.min(axis=0))
    q_stop, r_stop = (math.ceil(edge) + 1 for edge in high.max(axis=0))
    return Box(r_start, r_stop, q_start, q_stop)
