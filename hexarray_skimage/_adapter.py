"""The one adapter from hexagonal images to the functions that `_geometry_free` lists."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cache, partial
from inspect import signature
from typing import Any

import numpy as np
import xarray as xr

from hexarray.engine import (
    Layout,
    apply,
    batch_dims,
    is_image,
    require_memory,
    with_values,
)
from hexarray.grids.raster.reading import SOURCE_DTYPE
from hexarray_skimage._arguments import channel_dim, companion, number
from hexarray_skimage._cell_calls import CellCall
from hexarray_skimage._colours import colour_planes, in_colours, recoloured
from hexarray_skimage._geometry_free import CallRecipe, Kind
from hexarray_skimage._images import is_hexagonal, mixed_lattices
from hexarray_skimage._packing import packed
from hexarray_skimage._ranges import scaled_as_source, source_dtype

#: The dim of a result's colours, where the input has none: that which `from_raster` makes.
CHANNEL = "channel"

# A whole slice, its valid cells, and what scikit-image makes of them in float64.
_BYTES_PER_VALUE = 32
_BYTES_PER_BIN = 32

_signature = cache(signature)


def adapted(function: Callable[..., Any], recipe: CallRecipe, arguments: Any, keywords: Any) -> Any:
    """What `function` gives for the valid cells of the hexagonal images among its arguments."""
    bound = _signature(function).bind(*arguments, **keywords)
    bound.apply_defaults()
    options = dict(bound.arguments)
    options |= options.pop("kwargs", {})
    first = next(iter(options))
    if not is_hexagonal(options[first]):
        raise mixed_lattices(function.__name__, first)
    if recipe.kind is Kind.DTYPE:
        image = options.pop(first)
        return function(np.empty(0, source_dtype(image) or image.dtype), **options)
    channel = _take_channel(options[first], options, recipe)
    _settle_options(options, recipe, channel)
    images = _take_images(options, recipe, channel)
    source = source_dtype(images[first])
    stored = source or images[first].dtype
    # What becomes of wide integers depends on the largest, so a raster's are handed over as such.
    narrows = recipe.narrows and stored.kind in "iu" and stored.itemsize > 1
    integers = source if narrows or options.get("source_range") == "dtype" else None
    if recipe.scales and integers is None:
        images |= {name: scaled_as_source(images[name]) for name in list(images)[recipe.labels :]}
    offset = _scale_options(options, source) if recipe.keeps_scale and source is not None else 0
    colours = {name: image.sizes.get(channel) for name, image in images.items()}
    call, given = CellCall(function, recipe, options, colours, integers), list(images.values())
    packing = None if recipe.kind is Kind.POINTWISE else packed(given)
    job = _Job(call, packing.images if packing else given, channel)
    if options.get("return_all") or recipe.kind is Kind.ARRAYS:
        return job.arrays()
    if recipe.kind in (Kind.NUMBER, Kind.TRUTH):
        return job.numbers(np.nan if recipe.kind is Kind.NUMBER else False)
    result = job.image(narrows or recipe.kind is Kind.SLICE)
    if packing:
        return packing.unpacked(result)
    if recipe.keeps_scale and source is not None:
        result = result.copy(deep=False, data=result.data * np.iinfo(source).max + offset)
        result.encoding[SOURCE_DTYPE] = source.name
    return result


def _take_channel(
    image: xr.DataArray, options: dict[str, Any], recipe: CallRecipe
) -> Hashable | None:
    """The dim of the colours. The function will find them along the last axis."""
    if (axis := options.get("channel_axis")) is None:
        return None
    options["channel_axis"] = -1
    if not recipe.adds_colours:
        return channel_dim(image, axis)
    if (channel := axis if isinstance(axis, str) else CHANNEL) in image.dims:
        raise ValueError(
            f"the image has the dim {channel!r} already: select one colour, or give another name "
            "as channel_axis"
        )
    return channel


def _settle_options(options: dict[str, Any], recipe: CallRecipe, channel: Hashable | None) -> None:
    for name in options.keys() & {"nbins", "bins"}:
        if np.ndim(options[name]) == 0:
            size = _BYTES_PER_BIN * number(name, options[name], 1) ** recipe.histogram_dims
            require_memory(size, f"a histogram with {name}={options[name]}", "take fewer bins")
    # One seed, so that a lazy image gives the same noise each time it is computed.
    if not isinstance(options.get("rng", 0), int | np.integer):
        options["rng"] = int(np.random.default_rng(options["rng"]).integers(2**63))
    if recipe.reference:
        options[recipe.reference] = _sample(options[recipe.reference], channel)


def _scale_options(options: dict[str, Any], source: np.dtype) -> int:
    """Make `options` do to scaled floats what they do to integers, but for the offset returned."""
    if options.get("alpha") is not None:
        options["alpha"] = number("alpha", options["alpha"]) / np.iinfo(source).max
    if "signed_float" in options:
        # Signed integers are inverted to -1 - x.
        options["signed_float"] = source.kind == "i"
    return -int(options.get("signed_float", 0))


def _sample(reference: Any, channel: Hashable | None) -> np.ndarray:
    """The valid values of all slices of an image or array, as one row with any colours last."""
    if is_image(reference):
        colours = [] if channel is None else [channel_dim(reference, channel)]
        layout = Layout.of(reference)
        _require_room(reference.size)
        values = reference.transpose(..., *layout.surface.dims, *colours).values
        held = layout.surface.holds_cell(layout.diamonds, layout.box)
        values = values.reshape(-1, *held.shape, *values.shape[values.ndim - len(colours) :])
        values = values if held.all() else values[:, held]
    else:
        values = np.asarray(reference)
    cells = values.reshape(-1, 1 if channel is None else values.shape[-1])
    if not (valid := np.isfinite(cells).all(axis=1)).any():
        raise ValueError("reference has no valid cell: give an image with the values to match")
    cells = cells if valid.all() else cells[valid]
    return cells.T if channel is None else cells[None]


def _take_images(
    options: dict[str, Any], recipe: CallRecipe, channel: Hashable | None
) -> dict[str, xr.DataArray]:
    """Move the images out of `options`: the first, and then its companions."""
    first, *others = options
    images = {first: options.pop(first)}
    for position, name in enumerate(others, 1):
        value = options[name]
        is_cellwise = isinstance(value, np.ndarray) and value.shape == images[first].shape
        is_due = value is not None and position < recipe.images
        if is_due and np.shape(value) == (images[first].sizes.get(channel),):
            options[name] = np.reshape(np.asarray(value), (1, 1, -1))  # one colour for all cells
        elif is_due or is_hexagonal(value) or (is_cellwise and name in ("alpha", "local_vars")):
            like = images[first]
            if channel in getattr(value, "dims", ()) and channel not in like.dims:
                like = like.expand_dims({channel: value.sizes[channel]})
            images[name] = companion(name, options.pop(name), like)
    return images


def _require_room(values: int) -> None:
    require_memory(
        _BYTES_PER_VALUE * values,
        "this function holds a whole image, which",
        "clip the image, or take a coarser one",
    )


class _Job:
    """A call with its images, of which `like` is one colour of the first."""

    def __init__(self, call: CellCall, images: list[xr.DataArray], channel: Hashable) -> None:
        self.call, self.images, self.channel = call, images, channel
        first = images[0]
        self.like = next(colour_planes(first, channel)) if channel in first.dims else first
        self.layout = Layout.of(self.like)
        self.is_lazy = not all(isinstance(image.data, np.ndarray) for image in images)

    def image(self, needs_slice: bool) -> xr.DataArray:
        if not (needs_slice or self.is_lazy):
            values = self.call.image(self.layout.cell_mask(), [v.data for v in self._variables()])
            dims = (*self.layout.dims, self.channel)[: values.ndim]
            return self._labelled(xr.Variable(dims, values, fastpath=True))
        example = self.call.example([image.dtype for image in self.images])
        if not needs_slice:
            return self._labelled(self._by_tile(example))
        function = partial(self.call.image, self._held(self.layout))
        dims = (*self.layout.surface.dims, *(self.channel,) * example.ndim)
        return self._labelled(self._by_slice(function, example, dims))

    def numbers(self, empty: Any, dtype: Any = None) -> Any:
        """A statistic of each slice. For one slice in memory it is bare, as in scikit-image."""
        function = partial(self.call.statistic, empty, self._held(self.layout.without_margin()))
        example = np.array(empty, dtype)
        if not (self.is_lazy or self.layout.batch_axes):
            example[()] = function([one.data for one in self._variables()], 0)
            return example[()]
        values = self._by_slice(function, example, ())
        dims = set(values.dims)
        labels = self.like.coords.variables.items()
        coords = {name: coord for name, coord in labels if coord.dims and set(coord.dims) <= dims}
        return xr.DataArray(values, coords, name=self.like.name)

    def arrays(self) -> Any:
        found = self.numbers(None, object)
        if is_labelled := isinstance(found, xr.DataArray):
            found = found.compute()
        results = found.values.ravel().tolist() if is_labelled else [found]
        if not (known := [one for one in results if one is not None]):
            raise ValueError("the image has no valid cell: select a part that has some")
        if not self.layout.batch_axes:
            return results[0]
        if not isinstance(known[0], tuple):
            return self._stacked(found, results)
        parts = range(len(known[0]))
        return tuple(self._stacked(found, [one and one[at] for one in results]) for at in parts)

    def _stacked(self, found: xr.DataArray, results: list[Any]) -> xr.DataArray:
        """One array for each slice, along the batch dims. An empty slice gets NaN."""
        shape, *others = {np.shape(one) for one in results if one is not None}
        if others:
            raise ValueError(
                f"{self.call.function.__name__} gives {shape} values for one slice and {others[0]} "
                f"for another: treat the slices along {found.dims} one by one"
            )
        values = np.array([np.full(shape, np.nan) if one is None else one for one in results])
        dims = (*found.dims, *(self.channel, "value")[2 - len(shape) :])
        return xr.DataArray(values.reshape(*found.shape, *shape), found.coords, dims)

    def _held(self, layout: Layout) -> np.ndarray | None:
        if self.is_lazy:
            slices = max(math.prod(layout.sizes[: layout.batch_axes]), 1)
            _require_room(sum(image.size for image in self.images) // slices)
        return None if layout.cells is None else layout.one_image().cell_mask()

    def _variables(self) -> list[xr.Variable]:
        """The images with all dims of the layout, and then any colours."""
        sizes = dict(zip(self.layout.dims, self.layout.sizes, strict=True))
        variables = []
        for image, count in zip(self.images, self.call.colours.values(), strict=True):
            dims, variable = sizes | ({self.channel: count} if count else {}), image.variable
            variables.append(variable if variable.dims == tuple(dims) else variable.set_dims(dims))
        return variables

    def _by_tile(self, example: np.ndarray) -> xr.Variable:
        planes: list[xr.DataArray] = []
        for image, count in zip(self.images, self.call.colours.values(), strict=True):
            planes += colour_planes(image, self.channel) if count else [image]
        # Among integers `apply` takes zeros for gaps.
        guide = self.like if self.like.dtype.kind == "f" else self.like.astype(np.float32)
        dtypes = [example.dtype] * example.size
        results = apply(self.call.tile, guide, *planes, halo=0, dtypes=dtypes)
        return in_colours(results, self.channel) if example.ndim else results[0].variable

    def _by_slice(self, function: Any, example: np.ndarray, dims: tuple) -> xr.Variable:
        batch, variables = batch_dims(self.like), self._variables()
        shape = self.layout.sizes[: len(batch)]
        numbers = xr.Variable(batch, np.arange(math.prod(shape)).reshape(shape))
        whole = [one.dims[len(batch) :] for one in variables]
        sizes = dict(self.like.sizes) | dict.fromkeys([self.channel], example.size)
        if self.is_lazy:
            chunks = dict.fromkeys(batch, "auto")
            variables = [
                one.chunk(chunks | dict.fromkeys(core, -1))
                for one, core in zip(variables, whole, strict=True)
            ]
        result = xr.apply_ufunc(
            partial(_each_slice, function, tuple(sizes[dim] for dim in dims), example.dtype),
            numbers,
            *variables,
            input_core_dims=[(), *whole],
            output_core_dims=[dims],
            dask="parallelized",
            dask_gufunc_kwargs={
                "meta": np.empty((0,) * (len(batch) + len(dims)), example.dtype),
                "output_sizes": {dim: sizes[dim] for dim in dims},
                "allow_rechunk": True,
            },
        )
        given = self.like.variable.chunksizes
        return result.chunk(given) if given and dims else result

    def _labelled(self, values: xr.Variable) -> xr.DataArray:
        first, channel = self.images[0], self.channel
        if channel not in values.dims:
            return with_values(self.like, values)
        dims = first.dims if channel in first.dims else (channel, *first.dims)
        return recoloured(first, values.transpose(*dims), channel)


def _each_slice(
    function: Any, shape: tuple[int, ...], dtype: np.dtype, numbers: np.ndarray, *arrays: np.ndarray
) -> np.ndarray:
    if shape and not numbers.ndim:
        return function(arrays, int(numbers))
    result = np.empty((*numbers.shape, *shape), dtype)
    for index in np.ndindex(numbers.shape):
        result[index] = function([values[index] for values in arrays], int(numbers[index]))
    return result
