"""From labelled arrays to patches, and back."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import xarray as xr

from hexarray.box import Box
from hexarray.engine.outside import across_seams, only_owned
from hexarray.engine.patch import Patch
from hexarray.image import DIAMOND, batch_dims, box_of, lattice_of, refuse_dataset
from hexarray.seams import Seams, seams_of


@dataclass(frozen=True)
class Layout:
    """How the engine sees an array: its batch dims, then the two dims that span `box`.

    The dim of the rows is None for a plain sequence. On a globe the last batch dim counts the
    `patches` that `seams` joins.
    """

    dims: tuple[Hashable, ...]
    sizes: tuple[int, ...]
    box: Box
    seams: Seams | None = None
    patches: tuple[int, ...] = ()

    @classmethod
    def of(cls, image: xr.DataArray) -> Layout:
        """The layout of an image, whose lattice and labels are checked."""
        refuse_dataset(image)
        lattice_of(image)
        box, seams = box_of(image), seams_of(image)
        dims = (*batch_dims(image), *([DIAMOND] if seams else []), "r", "q")
        patches = tuple(image.coords.variables[DIAMOND].values.tolist()) if seams else ()
        return cls(dims, tuple(image.sizes[dim] for dim in dims), box, seams, patches)

    def values(self, variable: xr.Variable, *layers: Hashable) -> Any:
        """The data with the axes ``(*batch, *layers, rows, columns)``, repeated along any batch."""
        sizes = dict(zip(self.dims, self.sizes, strict=True)) | dict(variable.sizes)
        order = (*self.dims[:-2], *layers, *self.dims[-2:])
        if variable.dims == order:
            return variable.data
        return variable.set_dims({dim: sizes[dim] for dim in order}).data

    def surrounded(self, source: Patch, window: Box) -> Patch:
        """On a globe, `source` with its neighbours' cells in `window`; else `source` itself."""
        return across_seams(source, self.seams, self.patches, window) if self.seams else source

    def owned(self, result: Patch) -> Patch:
        """On a globe, `result` with gaps in the slots that hold no cell; else `result` itself."""
        return only_owned(result, self.seams, self.patches) if self.seams else result

    def variable(self, values: Any, *layers: Hashable) -> xr.Variable:
        """The inverse of `values`."""
        if self.dims[-2] is None:
            return xr.Variable((*self.dims[:-2], *layers, self.dims[-1]), values[..., 0, :])
        return xr.Variable((*self.dims[:-2], *layers, *self.dims[-2:]), values)


def with_values(image: xr.DataArray, values: xr.Variable) -> xr.DataArray:
    """An image with the labels, name and attrs of `image`. How it was stored no longer applies."""
    ordered = values if values.dims == image.dims else values.transpose(*image.dims)
    variable = image.variable.copy(deep=False, data=ordered.data)
    variable.encoding = {key: image.encoding[key] for key in {"grid_mapping"} & set(image.encoding)}
    # This shares the coordinates, as arithmetic does. `copy` would build each anew, which takes
    # half as long as the gradient of a million cells.
    return image._replace(variable, dict(image._coords), indexes=dict(image._indexes))
