"""Where the values beyond a box come from when they are no gap: a seam, or the opposite side."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import dask.array as da
import numpy as np

from hexarray.box import Box
from hexarray.engine.compiler import kernel
from hexarray.engine.patch import Patch, gap_value
from hexarray.seams import Seams


def across_seams(source: Patch, seams: Seams, patches: tuple[int, ...], window: Box) -> Patch:
    """Each of the `patches` on the third last axis, with what it sees of the others in `window`."""
    window &= seams.box.grown(seams.body.shape[0])
    window = Box.around([window, source.box])
    arguments = (source.box, seams, patches, window)
    if not isinstance(source.values, da.Array):
        return Patch(_gather(source.values, *arguments), window)
    whole = source.values.rechunk({-3: -1, -2: -1, -1: -1})
    chunks = (*whole.chunks[:-2], *((size,) for size in window.shape))
    return Patch(whole.map_blocks(_gather, *arguments, chunks=chunks, meta=whole._meta), window)


def only_owned(source: Patch, seams: Seams, patches: tuple[int, ...]) -> Patch:
    """The same with gaps in the slots that hold no cell."""
    values, box = source
    return Patch(np.where(seams.owned(patches, box), values, gap_value(values.dtype)), box)


def flat_slots(
    seams: Seams, patches: tuple[int, ...], box: Box, patch: int, q: np.ndarray, r: np.ndarray
) -> np.ndarray:
    """Where an image of `patches` and `box` holds the cells that `patch` sees at these labels.

    The indices are into its flattened ``(patch, r, q)``, and -1 for a cell that it lacks.
    """
    position = np.full(len(seams.crossings) + 1, -1)
    position[list(patches)] = range(len(patches))
    there, q, r = seams.locate(patch, q, r)
    there, r, q = position[there], r - box.r_start, q - box.q_start
    found = (there >= 0) & (r >= 0) & (r < box.shape[0]) & (q >= 0) & (q < box.shape[1])
    return np.where(found, there * box.size + r * box.shape[1] + q, -1)


def wrapped(source: Patch, window: Box) -> Patch:
    """The values in `window` when the box of `source` repeats without end."""
    values, box = source
    for axis, start, stop, first in (
        (-2, *window[:2], box.r_start),
        (-1, *window[2:], box.q_start),
    ):
        size, after = values.shape[axis], (slice(None),) * (-1 - axis)
        laps = range(start - first - (start - first) % size, stop - first, size)
        cuts = [slice(max(start - first - lap, 0), stop - first - lap) for lap in laps]
        values = np.concatenate([values[..., cut, *after] for cut in cuts], axis)
    return Patch(values, window)


def _gather(values: Any, box: Any, seams: Seams, patches: tuple[int, ...], window: Any) -> Any:
    box, window = Box(*box), Box(*window)
    body = box & seams.body
    gathered = np.full((*values.shape[:-2], *window.shape), gap_value(values.dtype), values.dtype)
    gathered[..., *body.within(window)] = values[..., *body.within(box)]
    routes, bits = _routes(box, seams, patches, window), f"u{values.itemsize}"
    for index in np.ndindex(values.shape[:-3]):
        _carry(routes, np.ravel(values[index]).view(bits), gathered[index].reshape(-1).view(bits))
    return gathered


@kernel
def _carry(routes: Any, cells: Any, window: Any) -> None:
    for index in range(routes.shape[1]):
        window[routes[1, index]] = cells[routes[0, index]]


@lru_cache(maxsize=4)
def _routes(box: Box, seams: Seams, patches: tuple[int, ...], window: Box) -> np.ndarray:
    """The flat indices, in the image and in the window, of the cells beyond each patch's body."""
    beyond = np.ones(window.shape, bool)
    beyond[(window & seams.body).within(window)] = False
    rows, columns = np.nonzero(beyond)
    routes = []
    for index, patch in enumerate(patches):
        taken = flat_slots(
            seams, patches, box, patch, columns + window.q_start, rows + window.r_start
        )
        found = taken >= 0
        put = index * window.size + rows * window.shape[1] + columns
        routes.append(np.array([taken[found], put[found]], dtype=np.int32))
    return np.concatenate(routes, axis=1)
