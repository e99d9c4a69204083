"""Measuring labelled regions."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import Layout, batch_dims
from hexarray.grids.positions import diamonds_of, grid_of
from hexarray.grids.shapes.masks import in_floats, require_labels
from hexarray.grids.shapes.mesh import Gathered, Mesh, batch_columns, gather, values_at
from hexarray.image import has_margin
from hexarray_skimage._arguments import companion, refuse_unless
from hexarray_skimage._colours import colour_planes
from hexarray_skimage._mirror import mirrored
from hexarray_skimage.measure._region import (
    FORMER_NAMES,
    OF_ALL,
    PROPERTIES,
    RAGGED,
    Region,
    needs_intensity,
)
from hexarray_skimage.measure._regions import Regions


@mirrored
def regionprops(
    label_image: Any,
    intensity_image: Any = None,
    cache: bool = True,
    *,
    extra_properties: Any = None,
    spacing: Any = None,
    offset: Any = None,
) -> Any:
    """Measure each region, across chunks and seams.

    The properties are scikit-image's. Areas count cells and lengths count spacings; ``centroid``,
    ``bbox`` and ``coords`` are labels ``(r, q)``, or on a globe ``(diamond, r, q)``. Shapes and
    angles are the true ones, with y, or north, for the rows. There are two more:

    ``map_area``
        In km² on the Earth, and without a CRS in the lattice's units.
    ``map_centroid``
        Longitude and latitude, and without a CRS x and y.

    A lazy image is computed at once, chunk by chunk, and its labelled cells are held.

    Parameters
    ----------
    label_image : xarray.DataArray or array_like
        Hexagonal labels, of which those above 0 count. Any other array goes to
        `skimage.measure.regionprops`.
    intensity_image : xarray.DataArray, optional
        Values in the same cells. Its gaps are skipped. One dim that the labels lack is channels.
    cache : bool
        Has no effect.
    extra_properties : sequence of callable, optional
        Functions of a region's ``image``, and perhaps its ``image_intensity``, in axial storage.
    spacing, offset : None
        The lattice and the labels give both.

    Returns
    -------
    list
        The regions, slice by slice and by label. The attribute ``batch`` names a region's slice.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> [region] = ski.measure.regionprops(hx.from_axial([[0, 3, 3]], spacing=10))
    >>> int(region.label), region.centroid, region.map_centroid
    (3, (0.0, 1.5), (15.0, 0.0))
    """
    refuse_unless("offset", offset, None, why="positions are the labels of r and q")
    extra = {function.__name__: function for function in extra_properties or ()}
    return [
        region
        for index, regions in _measured(label_image, intensity_image, spacing)
        for region in _each(regions, _batch(label_image, index), extra)
    ]


@mirrored
def regionprops_table(
    label_image: Any,
    intensity_image: Any = None,
    properties: Any = ("label", "bbox"),
    *,
    cache: bool = True,
    separator: str = "-",
    extra_properties: Any = None,
    spacing: Any = None,
) -> Any:
    """Measure each region, and give columns from which pandas makes a table.

    Parameters
    ----------
    label_image : xarray.DataArray or array_like
        Hexagonal labels. Any other array goes to `skimage.measure.regionprops_table`.
    intensity_image, cache, extra_properties, spacing
        As in `regionprops`.
    properties : sequence of str
        Names from `regionprops`, such as ``"map_area"``.
    separator : str
        Stands before the indices of a property with several numbers: ``map_centroid-0`` is the
        longitude.

    Returns
    -------
    dict of numpy.ndarray
        A column for each batch dim, and then for each number, with a row for each region.

    Examples
    --------
    >>> import hexarray as hx, hexarray_skimage as ski
    >>> labels, depth = hx.from_axial([[1, 0, 2, 2]]), hx.from_axial([[5, 6, 7, 9]])
    >>> ski.measure.regionprops_table(labels, depth, ["label", "area", "intensity_mean"])
    {'label': array([1, 2]), 'area': array([1., 2.]), 'intensity_mean': array([5., 8.])}
    """
    extra = {function.__name__: function for function in extra_properties or ()}
    names = [*([properties] if isinstance(properties, str) else properties), *extra]
    for name in names:
        if (current := FORMER_NAMES.get(name, name)) not in (*PROPERTIES, *extra):
            raise ValueError(f"{name!r} is no property: choose from {', '.join(PROPERTIES)}")
        if intensity_image is None and name not in extra and needs_intensity(current):
            raise ValueError(f"{name} needs values: give intensity_image")
    measured = list(_measured(label_image, intensity_image, spacing))
    indices = [index for index, regions in measured for _ in regions.label]
    # Without a region, one made-up cell gives the columns their names and dtypes.
    found = [one for _, one in measured if len(one.label)] or [
        _one_cell(label_image, intensity_image)
    ]
    views = (
        []
        if set(names) <= set(OF_ALL)
        else [one for part in found for one in _each(part, {}, extra)]
    )
    table = {}
    for name in names:
        values = _column(FORMER_NAMES.get(name, name), found, views)[: len(indices)]
        for index in np.ndindex(values.shape[1:]):
            table[separator.join(map(str, (name, *index)))] = values[:, *index]
    return batch_columns(label_image, indices, table) | table


def _measured(
    labels: xr.DataArray, intensity: Any, spacing: Any
) -> Iterator[tuple[tuple[int, ...], Regions]]:
    refuse_unless(
        "spacing", spacing, None, why="lengths count spacings, and map_area is on the map"
    )
    if labels.dtype == bool:
        raise TypeError("booleans are no labels: number the regions with measure.label")
    grid, diamonds = grid_of(labels), diamonds_of(labels)
    channels = None if intensity is None else _channels(intensity, labels)
    slices = gather(labels if labels.dtype.kind in "iu" else in_floats(labels), _is_region)
    slices = _without_margin(labels, slices) if has_margin(labels) else slices
    values = [None] * len(slices) if channels is None else _intensities(channels, labels, slices)
    for (index, mesh, held), intensities in zip(slices, values, strict=True):
        require_labels(held, "label_image")
        yield index, Regions(grid, diamonds, mesh, held.astype(np.int64), intensities)


def _without_margin(labels: xr.DataArray, slices: list[Gathered]) -> list[Gathered]:
    """The cells in which a subband is ``valid``. Labels stay integers, and a globe sparse."""
    valid = values_at(labels["valid"].variable, Layout.of(labels), slices)
    return [
        Gathered(index, Mesh(mesh.layout, mesh.slots[kept]), held[kept])
        for (index, mesh, held), kept in zip(slices, valid, strict=True)
    ]


def _is_region(labels: np.ndarray) -> np.ndarray:
    return labels > 0


def _channels(intensity: Any, labels: xr.DataArray) -> Any:
    """The intensity as an image on the cells of the labels, or a list of its channels as such."""
    if isinstance(intensity, xr.DataArray):
        own = [dim for dim in batch_dims(intensity) if dim not in labels.dims]
        parts = list(colour_planes(intensity, own[0])) if len(own) == 1 else None
    else:
        has_channels = np.shape(intensity)[:-1] == labels.shape
        parts = list(np.moveaxis(intensity, -1, 0)) if has_channels else None
    if parts is None:
        return companion("intensity_image", intensity, labels)
    return [companion("intensity_image", part, labels) for part in parts]


def _intensities(channels: Any, labels: xr.DataArray, slices: list[Gathered]) -> list[Any]:
    if isinstance(channels, list):
        each = [_intensities(one, labels, slices) for one in channels]
        return [np.stack(parts, axis=-1) for parts in zip(*each, strict=True)]
    image = channels if channels.dtype.kind in "biu" else in_floats(channels)
    found = [
        values.astype(float) for values in values_at(image.variable, Layout.of(labels), slices)
    ]
    if any(np.isinf(values).any() for values in found):
        raise ValueError("intensity_image has an infinite value: make it a gap, with .where()")
    return found


def _batch(labels: xr.DataArray, index: tuple[int, ...]) -> dict[Hashable, Any]:
    return {dim: column[0] for dim, column in batch_columns(labels, [index], ()).items()}


def _each(regions: Regions, batch: dict, extra: dict) -> list[Region]:
    return [Region(regions, index, batch, extra) for index in range(len(regions.label))]


def _one_cell(labels: xr.DataArray, intensity: Any) -> Regions:
    layout = Layout.of(labels).without_margin().one_image()
    channels = None if intensity is None else _channels(intensity, labels)
    # The middle of a box is a cell on every surface.
    middle = np.ravel_multi_index([[side // 2] for side in layout.box.shape], layout.box.shape)
    shape = (1, len(channels)) if isinstance(channels, list) else (1,)
    values, mesh = None if channels is None else np.ones(shape), Mesh(layout, middle)
    return Regions(grid_of(labels), diamonds_of(labels), mesh, np.ones(1, np.int64), values)


def _column(name: str, found: list[Regions], views: list[Region]) -> np.ndarray:
    if name in OF_ALL:
        return np.concatenate([getattr(regions, name) for regions in found])
    values = [region[name] for region in views]
    if not name.startswith(RAGGED) and len({np.shape(value) for value in values}) == 1:
        return np.array(values)
    return np.fromiter(values, object, len(values))
