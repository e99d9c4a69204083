"""Calling a function of pixels on the valid cells of arrays in memory."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hexarray.engine import Patch, Tile, gap_value, has_gaps, kernel, row
from hexarray.grids.shapes.masks import require_labels
from hexarray_skimage._geometry_free import CallRecipe
from hexarray_skimage._ranges import warn_if_clipped
from hexarray_skimage._units import strains_float32


@dataclass(frozen=True)
class CellCall:
    """A function with all its arguments but the images.

    Attributes
    ----------
    colours : dict
        For each parameter that gets an image: the length of its last axis of colours, or None.
    integers : numpy.dtype, optional
        The type to which the cells are rounded first.
    """

    function: Callable[..., Any]
    recipe: CallRecipe
    options: dict[str, Any]
    colours: dict[str, int | None]
    integers: np.dtype | None = None

    def example(self, dtypes: Sequence[np.dtype]) -> np.ndarray:
        """The result for one cell. It shows the dtype and the colours, and any bad argument."""
        shapes = ((1, count) if count else (1,) for count in self.colours.values())
        with warnings.catch_warnings(action="ignore"):
            return self.on_cells(list(map(np.ones, shapes, dtypes)))[0, 0]

    def on_cells(self, cells: Sequence[np.ndarray], number: int = 0) -> Any:
        """The result for lists of cells, which are those of the slice with this `number`."""
        if self.integers is not None:
            limits = np.iinfo(self.integers)
            cells = [
                np.rint(one).clip(limits.min, limits.max).astype(limits.dtype) for one in cells
            ]
        images = {name: one[None] for name, one in zip(self.colours, cells, strict=True)}
        for name in list(images)[: self.recipe.labels]:
            if images[name].dtype.kind == "f":
                require_labels(images[name], name=name)
                images[name] = images[name].astype(np.int64)
        if self.options.get("clip") and cells[0].dtype.kind == "f":
            warn_if_clipped(cells[0].min(), cells[0].max(), "clip=False")
        seed = {"rng": [self.options["rng"], number]} if "rng" in self.options else {}
        return self.function(**self.options | images | seed)

    def statistic(self, empty: Any, held: Any, arrays: Sequence[np.ndarray], number: int) -> Any:
        """The result for the valid cells among those that are `held`, or `empty` if none is."""
        cells = self._cells(arrays, self._valid(arrays, held))
        if not len(cells[0]):
            return empty
        if any(map(strains_float32, cells)):
            cells = [one.astype(float) for one in cells]
        return self.on_cells(cells, number)

    def image(self, held: Any, arrays: Sequence[np.ndarray], number: int = 0) -> np.ndarray:
        """The results in the places of their cells, with any colours last."""
        if self.recipe.keeps_zeros and arrays[0].dtype in (np.float32, np.float64):
            valid, arrays = held, [_with_zeros(one) for one in arrays]
        else:
            valid = held if self.recipe.passes_gaps else self._valid(arrays, held)
        shape = self._planes(arrays)[0].shape[:-1]
        if not math.prod(shape) or not (valid is None or valid.any()):
            example = self.example([one.dtype for one in arrays])
            return np.full((*shape, *example.shape), gap_value(example.dtype))
        values = self.on_cells(self._cells(arrays, valid), number)[0]
        if valid is None:
            return values.reshape(*shape, *values.shape[1:])
        result = np.full((*shape, *values.shape[1:]), gap_value(values.dtype))
        for colour in np.ndindex(values.shape[1:]):
            result[..., *colour][valid] = values[:, *colour]
        return result

    def tile(self, tile: Tile, *targets: Patch) -> None:
        """`image` for `apply`, whose other images and whose results are single colours."""
        planes = (other.values for other in tile.others)
        arrays = [
            np.stack([next(planes) for _ in range(count)], -1) if count else next(planes)
            for count in self.colours.values()
        ]
        held = ~np.isnan(tile.source.values) if tile.has_gaps else None
        result = self.image(held, arrays).reshape(*tile.box.shape, -1)
        for colour, target in enumerate(targets):
            target.values[...] = result[..., colour]

    def _planes(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        pairs = zip(arrays, self.colours.values(), strict=True)
        return [values if count else values[..., None] for values, count in pairs]

    def _valid(self, arrays: Sequence[np.ndarray], held: Any) -> np.ndarray | None:
        """Where all colours of all images have a value, or None if that is everywhere."""
        valid = held
        for values in self._planes(arrays):
            for plane in np.moveaxis(values, -1, 0) if values.dtype.kind == "f" else ():
                if (finite := np.isfinite(plane)).all():
                    continue
                if np.isinf(plane).any():
                    raise ValueError(
                        "the image has infinite values: make such cells gaps, with "
                        "image.where(numpy.isfinite(image))"
                    )
                valid = finite if valid is None else valid & finite
        return valid

    def _cells(self, arrays: Sequence[np.ndarray], valid: np.ndarray | None) -> list[np.ndarray]:
        pairs = zip(arrays, self.colours.values(), strict=True)
        if valid is None:
            return [values.reshape((-1, count) if count else -1) for values, count in pairs]
        # Colour by colour, a mask selects several times as fast as it does whole pixels.
        return [
            np.array([values[..., at][valid] for at in range(count)]).T if count else values[valid]
            for values, count in pairs
        ]


def _with_zeros(values: np.ndarray) -> np.ndarray:
    """Floats with 0 for NaN."""
    cells = np.ascontiguousarray(values).reshape(-1, values.shape[-1])
    if not has_gaps(cells):
        return values
    filled = np.empty_like(cells)
    _write_zeros(cells, filled)
    return filled.reshape(values.shape)


@kernel
def _write_zeros(values: Any, filled: Any) -> None:
    for r in range(len(values)):
        cells, out = row(values, r), row(filled, r)
        for q in range(values.shape[1]):
            out[q] = cells[q] if cells[q] == cells[q] else values.dtype.type(0)
