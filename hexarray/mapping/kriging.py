"""`krige`: its arguments, and its two passes."""

from __future__ import annotations

import math
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from hexarray.box import Box
from hexarray.engine import Layout, Patch, as_floats, lattice_of, map_windows, require_memory
from hexarray.engine.blocks import detached, repeated
from hexarray.engine.local import read_after
from hexarray.engine.tiling import plane_chunks
from hexarray.image import without_margin
from hexarray.mapping.arguments import beside, not_negative, units_of
from hexarray.mapping.model import PACKED_NOISE
from hexarray.mapping.survey import Surveyor
from hexarray.mapping.tiles import Kriging

_DEFAULT_DISTANCE, _WIDEST_CORRELATION = 32, 8

# A tile has a halo of some 250 cells, so smaller chunks are joined into tiles of about this side.
_TILE_SIDE = 512

# The slices of one chunk are worked on together only if their windows have at most so many cells.
_CELLS_AT_ONCE = 2**23


def krige(
    image: xr.DataArray,
    sigma: Any = None,
    *,
    correlation: float | str | None = None,
    where: Any = None,
    max_distance: float | None = None,
    guide: Any = None,
) -> xr.Dataset:
    """Estimate the noise-free field, in valid cells and in gaps, and the error of that estimate.

    The field is taken as a sum of independent parts, one for each dyadic scale. Their variances,
    and the noise, are fitted to each slice's variogram. The error also follows the variance of the
    measurements nearby. A lazy image gives a lazy result, which does not depend on the chunks.

    Parameters
    ----------
    image : xarray.DataArray
        An image on any lattice or globe. Each slice of the batch dims is treated alone.
    sigma : float or xarray.DataArray, optional
        The noise's standard deviation: a number, a DataArray over batch dims, or an image. In an
        image, zero keeps a cell as it is, and NaN stands for the deviation of the cells nearby.
        By default it is fitted, as one number for each slice.
    correlation : float or "auto", optional
        The width, in cell spacings, of the Gaussian that blurs the noise. By default it is white.
    where : xarray.DataArray, optional
        A mask of the cells to estimate, such as the land; 0 and NaN are false. Valid cells outside
        it still serve as measurements. By default, all cells within `max_distance`.
    max_distance : float, optional
        How many spacings from a valid cell a gap may lie: by default 32, or any with `where`.
    guide : xarray.DataArray, optional
        A sharper image that the field follows, with any slope and offset. Where it has a gap, the
        estimate does without it.

    Returns
    -------
    xarray.Dataset
        ``value``; ``error``, its standard deviation about the noise-free field; and ``noise``,
        the fitted or typical deviation of one measurement, one number for each slice. A new
        measurement differs from ``value`` by ``hypot(error, noise)``. An empty slice gives gaps.

    Warns
    -----
    UserWarning
        When a slice is computed whose values are too few to fit the scales. Its error is wide.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> truth = hx.from_axial(np.sin(np.arange(80) / 9) * np.ones((80, 1)))
    >>> noisy = truth + np.random.default_rng(0).normal(0, 0.2, truth.shape)
    >>> filled = hx.krige(noisy.where(abs(noisy.r - 40) > 5))
    >>> round(filled["noise"].item(), 1), bool(abs(filled["value"] - truth).mean() < 0.04)
    (0.2, True)
    """
    Layout.of(image)
    image = without_margin(image)
    layout, lattice = Layout.of(image), lattice_of(image)
    basis = np.ascontiguousarray(lattice.basis / lattice.spacing)
    width = _checked_correlation(correlation)
    distance = _checked_distance(max_distance, where is not None, layout, basis)
    values = image.variable.copy(deep=False, data=as_floats(image.data))
    given = {
        "where": None if where is None else beside(image, "where", where),
        "image": values,
        "sigma": None if sigma is None else not_negative(image, "sigma", sigma),
        "guide": None if guide is None else beside(image, "guide", guide),
    }
    for name in ("where", "guide"):
        if (one := given[name]) is not None and "q" not in one.dims:
            raise ValueError(f"{name} must be an image on the cells of the image, not one number")
    if (one := given["guide"]) is not None:
        given["guide"] = one.copy(deep=False, data=as_floats(one.data))
    arrays = _arrays({name: one for name, one in given.items() if one is not None}, layout)

    def inputs_of(name: str, array: Any) -> Any:
        patch = Patch(array, layout.box)
        return patch if name == "where" else layout.unfolded(patch)

    measured = {name: inputs_of(name, one) for name, one in arrays.items() if name != "where"}
    models = detached(Surveyor(layout, basis, width).models(measured), arrays["image"])
    inputs = {
        name: inputs_of(name, read_after(array, [models], layout)) for name, array in arrays.items()
    }
    inputs["models"] = Patch(_for_each_diamond(models, layout), Box(0, 1, 0, 1))
    job = Kriging(tuple(inputs), layout, basis, distance)
    chunks = plane_chunks(Patch(arrays["image"], layout.box))
    outputs = [layout.output(values.dtype, tuple(map(_joined_chunks, chunks)))] * 2
    may_skip = where is not None or distance < math.inf
    value, error = (
        layout.variable(one.values).transpose(*image.dims)
        for one in map_windows(job, list(inputs.values()), outputs, layout.dims, skip_gaps=may_skip)
    )
    if image.chunks:
        value, error = (one.chunk(dict(image.chunksizes)) for one in (value, error))
    noise = models[..., 0, PACKED_NOISE].astype(values.dtype)
    variables = {
        "value": (image.dims, value.data, image.attrs),
        "error": (image.dims, error.data, units_of(image, "standard error of the kriged value")),
        "noise": (
            layout.dims[: layout.batch_axes],
            noise,
            units_of(image, "noise of a measurement"),
        ),
    }
    return xr.Dataset(variables, image.coords)


def _checked_correlation(correlation: Any) -> float | str:
    if isinstance(correlation, str):
        if correlation != "auto":
            raise ValueError(f"correlation={correlation!r} is unknown: give a width, or 'auto'")
        return correlation
    width = 0.0 if correlation is None else _length("correlation", correlation)
    if width > _WIDEST_CORRELATION:
        raise ValueError(
            f"correlation={width:g} is wider than {_WIDEST_CORRELATION}: it counts cell spacings, "
            "so divide a length by image.hex.lattice.spacing"
        )
    return width


def _checked_distance(given: Any, has_mask: bool, layout: Layout, basis: np.ndarray) -> float:
    """`max_distance`, which is infinite if no two cells lie further apart."""
    if given is None:
        return math.inf if has_mask else _DEFAULT_DISTANCE
    distance = _length("max_distance", given)
    sides = layout.box.shape[::-1] @ np.linalg.norm(basis, axis=0)
    if distance >= sides * min(len(layout.diamonds), 2):
        return math.inf
    cells = min((3 * distance) ** 2, len(layout.diamonds) * layout.box.size)
    require_memory(
        8 * cells, f"the cells within max_distance={distance:g}", "give a mask as where="
    )
    return distance


def _length(name: str, value: Any) -> float:
    if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf" or not value >= 0:
        raise ValueError(f"{name} must be one number of spacings, 0 or more, not {value!r}")
    return float(value)


def _arrays(variables: dict[str, xr.Variable], layout: Layout) -> dict[str, Any]:
    """The values in the layout's shape. If any is lazy all are, with the same slices in a chunk."""
    lazy = [one for one in (variables["image"], *variables.values()) if one.chunks is not None]
    if not lazy:
        return {name: layout.values(one) for name, one in variables.items()}
    batch = layout.dims[: layout.batch_axes]
    chunks = {dim: lazy[0].chunksizes.get(dim, 1) for dim in batch}
    window = math.prod(min(side, 2 * _TILE_SIDE) for side in layout.box.shape) * len(
        layout.diamonds
    )
    if window * math.prod(np.max(one) for one in chunks.values()) > _CELLS_AT_ONCE:
        chunks = dict.fromkeys(batch, 1)
    plane = {dim: lazy[0].chunksizes.get(dim, -1) for dim in layout.dims[layout.batch_axes :]}
    axes = da.core.normalize_chunks((*chunks.values(), *plane.values()), layout.sizes)
    wanted, sizes = (dict(zip(layout.dims, one, strict=True)) for one in (axes, layout.sizes))
    arrays = {}
    for name, variable in variables.items():
        own = {dim: wanted[dim] for dim in variable.dims if dim in batch or variable.chunks is None}
        arrays[name] = repeated(variable.chunk(own), sizes, wanted)
    return arrays


def _for_each_diamond(models: Any, layout: Layout) -> Any:
    """The models as an input of one cell."""
    axes, diamonds = layout.batch_axes, layout.sizes[layout.batch_axes : -2]
    models = models[(*[slice(None)] * axes, *[None] * len(diamonds), ..., None, None)]
    return np.broadcast_to(models, (*layout.sizes[:-2], *models.shape[-4:]))


def _joined_chunks(chunks: tuple[int, ...]) -> tuple[int, ...]:
    """The chunks of an axis, with small ones joined."""
    if 2 * max(chunks) > _TILE_SIDE:
        return chunks
    tiles = [0]
    for size in chunks:
        if tiles[-1] >= _TILE_SIDE:
            tiles.append(0)
        tiles[-1] += size
    return tuple(tiles)
