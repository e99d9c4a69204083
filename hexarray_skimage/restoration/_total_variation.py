"""Total variation denoising by Chambolle's projection.

The gradient lives on the triangles between cells, two for each cell, which keeps all symmetries of
the lattice. A side that ends in a gap counts as flat. Each triangle holds what it gives to two of
its corners, and takes the sum of that from the third.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from hexarray.box import Box
from hexarray.engine import (
    Layout,
    Pass,
    Patch,
    Tile,
    inlined,
    is_large,
    kernel,
    map_slices,
    require_memory,
    row,
    shifted,
)
from hexarray_skimage._arguments import as_float_image, channel_dim, number, whole_number
from hexarray_skimage._mirror import mirrored
from hexarray_skimage._ranges import warn_if_unscaled
from hexarray_skimage._units import inverse_unit, without_offset

# scikit-image's step, so that an iteration smooths as much on both lattices.
_STEP = 0.25
# The iterations that the first pass over a large lazy image tries, and their growth after it.
_FIRST_TRY, _GROWTH = 48, 5
# Beyond so many roots of the number of iterations, a cell's effect is below 1e-8 of the weight.
_DIFFUSION_LENGTHS = 4.5
# The two images, the four flows and the mask of the iteration, in float64.
_BYTES_PER_CELL = 49
_DEFAULT_WEIGHT = 0.1


@mirrored
def denoise_tv_chambolle(
    image: Any,
    weight: float = _DEFAULT_WEIGHT,
    eps: float = 2.0e-4,
    max_num_iter: int = 200,
    *,
    channel_axis: Any = None,
) -> Any:
    """Denoise each slice by lowering its total variation, which flattens noise and keeps edges.

    The gradient is per spacing, and the step and the rule to stop are scikit-image's, so `weight`
    carries over. Nothing flows across a coast. A globe is solved as one surface.

    A lazy globe or small slice is solved whole, exactly as in memory. One of millions of cells is
    solved in overlapping chunks, which all stop at the iteration at which the whole would, and
    differs from it by less than 1e-8 of `weight` (apart from the rounding of float32).

    Parameters
    ----------
    image : xarray.DataArray or array_like
        A hexagonal image. Any other array goes to `skimage.restoration.denoise_tv_chambolle`.
    weight : float
        The more, the smoother. A disc with a radius of R spacings loses ``2 * weight / R`` of its
        contrast.
    eps : float
        Stop once the energy changes by less than this share of its first value.
    max_num_iter : int
        The most iterations.
    channel_axis : int or str, optional
        A batch dim. All of those are denoised slice by slice in any case.

    Returns
    -------
    xarray.DataArray
        Floats, with the same labels and gaps.

    Examples
    --------
    >>> import numpy as np, hexarray as hx, hexarray_skimage as ski
    >>> noisy = hx.from_axial(np.random.default_rng(0).normal(0.5, 0.05, (30, 30)))
    >>> bool(ski.restoration.denoise_tv_chambolle(noisy).std() < 0.01)
    True
    """
    channel_dim(image, channel_axis)
    solver = _Solver(
        number("weight", weight, 0, strictly=True),
        number("eps", eps, 0),
        whole_number("max_num_iter", max_num_iter, 1),
    )
    tries = [min(_FIRST_TRY, solver.most)]
    while tries[-1] < solver.most:
        tries.append(min(_GROWTH * tries[-1], solver.most))
    passes = [
        Pass(partial(solver.survey, count), solver.merge)
        for count in tries[: len(tries) * (eps > 0)]
    ]
    if weight == _DEFAULT_WEIGHT:
        warn_if_unscaled(image, "the default of weight")
    floats, layout = as_float_image(image), Layout.of(image)
    if is_large(layout.values(floats.variable), layout.batch_axes):
        require_memory(
            _BYTES_PER_CELL * (2 * _reach(solver.most)) ** 2,
            f"the overlap of chunks for max_num_iter={solver.most:,}",
            "allow fewer iterations",
        )
    return map_slices(
        floats,
        whole=solver.whole,
        passes=passes,
        finish=solver.finish,
        dtype=floats.dtype,
        halo=_reach(solver.most),
    )


def _reach(iterations: int) -> int:
    """An iteration reaches one cell further, but what it carries fades as in diffusion."""
    return min(iterations, math.ceil(_DIFFUSION_LENGTHS * math.sqrt(iterations))) + 1


def _surrounded(layout: Layout, diamonds: Patch, window: Box) -> np.ndarray:
    values = diamonds.values.reshape(layout.sizes)
    return layout.surrounded(Patch(values, diamonds.box), window).values.reshape(-1, *window.shape)


@dataclass(frozen=True)
class _Solver:
    """The plan of a tile is the number of iterations, once that is known."""

    weight: float
    eps: float
    most: int

    def whole(self, layout: Layout, values: np.ndarray) -> np.ndarray:
        box, window = layout.box, layout.box.grown(1)
        own = Patch(values, box).read(window)
        noisy = _surrounded(layout, Patch(values, box), window)
        # Each diamond has a frame of copies of its neighbours' cells.
        copies = np.flatnonzero(np.isnan(own) > np.isnan(noisy))
        originals = copies
        if copies.size:
            places = Patch(np.arange(own.size).reshape(own.shape), window).cropped(box)
            originals = _surrounded(layout, places, window).ravel()[copies]
        noisy, offset = self._normalised(noisy)
        smooth, energies = noisy.copy(), []
        for energy in islice(
            self._iterate(noisy, smooth, own == own, copies, originals), self.most
        ):
            energies.append(energy)
            if self._is_settled(energies):
                break
        result = self._restored(Patch(smooth, window).cropped(box).values, offset)
        return np.where(np.isnan(values), values, result)

    def survey(self, iterations: int, tile: Tile) -> Any:
        return tile.parameters[0] or self._run(tile, iterations)[1]

    def merge(self, surveys: list[Any]) -> list[int | None]:
        if isinstance(surveys[0], int):
            return surveys
        energies = np.sum(surveys, axis=0)
        counts = (n for n in range(1, len(energies) + 1) if self._is_settled(energies[:n]))
        return [next(counts, None)] * len(surveys)

    def finish(self, tile: Tile) -> np.ndarray:
        return self._run(tile, tile.parameters[0] or self.most)[0]

    def _is_settled(self, energies: Any) -> bool:
        if not energies[0]:
            return True
        return len(energies) > 1 and abs(energies[-1] - energies[-2]) < self.eps * energies[0]

    def _run(self, tile: Tile, iterations: int) -> tuple[np.ndarray, np.ndarray]:
        own, inner = tile.source.cropped(tile.box), tile.box.grown(_reach(iterations))
        if np.isnan(own.values).all():
            return own.values, np.zeros(iterations)
        window, none = inner.grown(1), np.empty(0, int)
        noisy, offset = self._normalised(tile.source.cropped(inner).read(window))
        smooth, counted = noisy.copy(), ~np.isnan(own.read(window))
        energies = np.fromiter(self._iterate(noisy, smooth, counted, none, none), float, iterations)
        return self._restored(Patch(smooth, window).read(tile.box), offset), energies

    def _normalised(self, values: np.ndarray) -> tuple[np.ndarray, float]:
        """The values less their offset, in a unit near the weight; and that offset."""
        values, offset = without_offset(values)
        return values * inverse_unit(self.weight, values.dtype), offset

    def _restored(self, values: np.ndarray, offset: float) -> np.ndarray:
        return values / inverse_unit(self.weight, values.dtype) + offset

    def _iterate(
        self,
        noisy: np.ndarray,
        smooth: np.ndarray,
        counted: np.ndarray,
        copies: np.ndarray,
        originals: np.ndarray,
    ) -> Iterator[float]:
        """Improve `smooth` without end, and yield the energy of the `counted` cells each time."""
        columns, kind = noisy.shape[-1], noisy.dtype.type
        noisy, smooth, counted = (one.reshape(-1, columns) for one in (noisy, smooth, counted))
        flows, flat = np.zeros((4 * len(noisy), columns), kind), smooth.reshape(-1)
        sums, scratch = np.zeros((2, columns)), np.zeros((1, columns), kind)
        weight = self.weight * inverse_unit(self.weight, kind)
        while True:
            _push(smooth, counted, flows, kind(_STEP / weight), sums, scratch)
            yield sums[0].sum() + weight * sums[1].sum() / 6  # six triangles meet in a cell
            sums[...] = 0
            _gather(noisy, smooth, counted, flows, sums)
            flat[copies] = flat[originals]


@inlined
def _push_triangles(
    a: Any, b: Any, c: Any, to_a: Any, to_b: Any, slopes: Any, damping: Any, count: int
) -> None:
    kind = type(damping)
    zero, step = kind(0), kind(_STEP / 3)
    for q in range(count):
        ab, bc, ca = b[q] - a[q], c[q] - b[q], a[q] - c[q]
        ab, bc, ca = ab if ab == ab else zero, bc if bc == bc else zero, ca if ca == ca else zero
        slope = np.sqrt(kind(2 / 3) * (ab * ab + bc * bc + ca * ca))
        kept = kind(1) / (kind(1) + damping * slope)
        to_a[q] = (to_a[q] + step * (ab - ca)) * kept
        to_b[q] = (to_b[q] + step * (bc - ab)) * kept
        slopes[q] = slope


@inlined
def _add_slopes(a: Any, b: Any, c: Any, slopes: Any, sums: Any, count: int) -> None:
    for q in range(count):
        sums[q] += np.float64(slopes[q]) * np.int32(a[q] + b[q] + c[q])


@kernel
def _push(smooth: Any, counted: Any, flows: Any, damping: Any, sums: Any, scratch: Any) -> None:
    """Update the triangles between each row and the next, and add up their corners' slopes."""
    count, slopes, total = smooth.shape[1] - 1, row(scratch, 0), row(sums, 1)
    for r in range(len(smooth) - 1):
        for flipped in range(2):
            base, tip, back = r + flipped, r + 1 - flipped, 1 - flipped
            a, c = shifted(row(smooth, base), flipped), shifted(row(smooth, tip), flipped)
            to_a, to_b = row(flows, 4 * r + 2 * flipped), row(flows, 4 * r + 2 * flipped + 1)
            _push_triangles(
                a, shifted(row(smooth, base), back), c, to_a, to_b, slopes, damping, count
            )
            marks, tips = row(counted, base), shifted(row(counted, tip), flipped)
            _add_slopes(marks, shifted(marks, 1), tips, slopes, total, count)


@kernel
def _gather(noisy: Any, smooth: Any, counted: Any, flows: Any, sums: Any) -> None:
    """Give each cell what its six triangles hold for it, and add up the squares of that."""
    total = row(sums, 0)
    for r in range(1, len(noisy) - 1):
        given, result, marks = row(noisy, r), row(smooth, r), row(counted, r)
        a, b, flipped_a, flipped_b = (
            row(flows, 4 * r),
            row(flows, 4 * r + 1),
            row(flows, 4 * r + 2),
            row(flows, 4 * r + 3),
        )
        last_a, last_b = row(flows, 4 * r - 4), row(flows, 4 * r - 3)
        last_flipped_a, last_flipped_b = row(flows, 4 * r - 2), row(flows, 4 * r - 1)
        for q in range(1, noisy.shape[1] - 1):
            upright = a[q] + b[q - 1] - last_a[q] - last_b[q]
            change = upright + (
                last_flipped_a[q - 1] + last_flipped_b[q] - flipped_a[q - 1] - flipped_b[q - 1]
            )
            result[q] = given[q] + change
            total[q] += np.float64(change) ** 2 if marks[q] else 0.0
