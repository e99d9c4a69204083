"""Files that shape a product: its domain, as a mask on any grid or polygons, and its guide."""

from __future__ import annotations

import dask
import xarray as xr

from hexarray.grids.raster import from_raster
from hexarray.grids.raster.extent import cell_side
from hexarray.grids.raster.mapping import cells_of
from hexarray.grids.raster.pixels import raster_of
from hexarray.grids.shapes.zones import from_polygons
from hexarray.image import batch_dims, crs_coords, is_image, lattice_coords
from hexarray.io import pixels, shapes
from hexarray.io.chunks import chunked
from hexarray.io.inputs import Inputs
from hexarray.io.messages import naming
from hexarray.io.selection import Condition, Reading
from hexarray.place import require_same_place

# A pixel that is wider than this many cells may hold much of the domain, and not its centre.
_WIDEST_PIXEL = 3


class Domain:
    """The places that a file marks, for the cells of `image` and for pixels made of them.

    Attributes
    ----------
    cells : xarray.DataArray
        True in the cells whose centres lie in the domain.
    """

    def __init__(self, path: str, condition: Condition | None, image: xr.DataArray) -> None:
        like = image.isel(dict.fromkeys(batch_dims(image), 0), drop=True)
        with naming(path):
            self._polygons = shapes.read_shapes(path) if shapes.holds_shapes(path) else None
            if self._polygons is None:
                self._mask = _mask_in(path, condition, like)
            elif condition is not None:
                raise ValueError("it holds polygons, which all count: leave out domain_where=")
            self.cells = self._on(like)
            if not self.cells.any():
                raise ValueError(
                    "the domain holds no cell of the input: check that it marks the inside with "
                    "1, and that both files say where they lie"
                )

    def trimmed(self, rasters: xr.Dataset) -> xr.Dataset:
        """Without the pixels beyond the coast, into which the cells along it reach."""
        found = raster_of(max(rasters.values(), key=lambda one: one.ndim))
        side = found.grid.lattice.cell_area**0.5
        is_fine = side <= _WIDEST_PIXEL * cell_side(cells_of(self.cells), found.grid.crs)
        on_cells = self._polygons is None and is_image(self._mask)
        if on_cells or not (is_fine and found.grid.is_plane):
            return rasters
        blank = found.array.isel(dict.fromkeys(found.array.dims[:-2], 0), drop=True)
        coords: dict = dict(zip("rq", map(range, blank.shape), strict=True))
        coords |= lattice_coords(found.grid.lattice) | crs_coords(found.grid.crs)
        inside = self._on(xr.DataArray(blank.data, coords, ("r", "q")))
        kept = xr.Variable((found.y, found.x), inside.data)
        return rasters.assign(
            {name: one.where(kept) for name, one in rasters.items() if found.x in one.dims}
        )

    def _on(self, like: xr.DataArray) -> xr.DataArray:
        if self._polygons is not None:
            marked = from_polygons(self._polygons, like=like)
        elif is_image(self._mask):
            marked = self._mask.reindex_like(like, fill_value=0).transpose(*like.dims)
        else:
            pixels.require_no_control_points(self._mask)
            marked = from_raster(self._mask, like=like, method="nearest")
        return xr.DataArray(marked.variable > 0, like.coords)


def read_guide(path: str, image: xr.DataArray) -> xr.DataArray:
    """The one variable of a file, on the cells of `image`. A single slice serves all."""
    inputs = Inputs([path], Reading(), image)
    with naming(path):
        if is_image(stored := inputs.sources[0].load(inputs.chosen()[0], image)):
            _require_same_cells(stored, image, "guide")
    guide = inputs.image().reindex(r=image["r"], q=image["q"])
    return guide.squeeze([dim for dim in batch_dims(guide) if guide.sizes[dim] == 1], drop=True)


def _mask_in(path: str, condition: Condition | None, like: xr.DataArray) -> xr.DataArray:
    """A raster, or an image on the lattice of `like`, with 1 inside and 0 elsewhere."""
    named = () if condition is None else (condition.variable,)
    inputs = Inputs([path], Reading(variables=named, resampling="nearest"))
    name, *others = inputs.chosen(several=True)
    example = f'as in domain_where="{name}>0.5"'
    if others:
        raise ValueError(f"it also has {', '.join(others)}: say which cells count, {example}")
    values = inputs.sources[0].load(name, like)
    plane: tuple
    if is_image(values):
        _require_same_cells(values, like, "mask")
        plane, batch = ("r", "q"), batch_dims(values)
    else:
        plane = (raster := raster_of(values)).y, raster.x
        batch = tuple(dim for dim in values.dims if dim not in plane)
    if slices := [dim for dim in batch if values.sizes[dim] > 1]:
        raise ValueError(
            f"a domain is one map, and this has several along {slices[0]!r}: save one of them, "
            "with 'hexarray convert' and select="
        )
    values = chunked(values.isel(dict.fromkeys(batch, 0), drop=True), plane)
    if condition is None:
        inside = values.notnull() & (values != 0)
        low, high = dask.compute(values.where(inside).min(), values.where(inside).max())
        if low < high:
            raise ValueError(
                f"a mask has one value inside and 0 or gaps outside, but {name!r} has both "
                f"{float(low):g} and {float(high):g}: say which cells count, {example}"
            )
    else:
        inside = condition.holds(values)
    return values.copy(deep=False, data=inside.data.astype("float32"))


def _require_same_cells(other: xr.DataArray, like: xr.DataArray, what: str) -> None:
    try:
        require_same_place(like, other)
    except ValueError as error:
        raise ValueError(
            f"the {what} is on other cells than the input: make a raster of it, with 'hexarray "
            "convert' to .tif"
        ) from error
