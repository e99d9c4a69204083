"""Drawing an image on one axes, or a slice on each of several."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
import xarray as xr

from hexarray.engine import Layout
from hexarray.grids.cells import other_coords
from hexarray.grids.positions import is_geographic
from hexarray.grids.raster.mapping import cells_of
from hexarray.grids.raster.systems import axes_in, spatial_ref, wkt_of
from hexarray.grids.shapes.contours import map_lines
from hexarray.image import DIAMOND, as_floats, batch_dims, float_dtype, without_margin
from hexarray.plot._colours import COLOUR_KEYWORDS, Colours, add_bar, as_rgb, colours_for
from hexarray.plot._lines import add_contours, add_graticule
from hexarray.plot._view import Canvas, View, own_crs, view_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FIGURE_KEYWORDS = ("ax", "figsize", "size", "aspect", "subplot_kws")
_FACET_KEYWORDS = ("row", "col", "col_wrap", "sharex", "sharey")
_AXIS_KEYWORDS = tuple(
    axis + word for axis in "xy" for word in ("lim", "increase", "ticks", "scale")
)
_BAR_KEYWORDS = ("add_colorbar", "cbar_ax", "cbar_kwargs")
_OUTLINE_KEYWORDS = ("edgecolor", "edgecolors", "ec", "linewidth", "linewidths", "lw", "linestyle")
_CELL_KEYWORDS = (*_OUTLINE_KEYWORDS, "antialiased", "antialiaseds", "linestyles", "ls")
_PIXEL_KEYWORDS = ("interpolation", "interpolation_stage")
_MOST_FACETS = 100

# The CRS that was chosen for plain axes, which later images on them follow.
_MAPS: WeakKeyDictionary[Axes, str | None] = WeakKeyDictionary()


def plot(
    image: xr.DataArray,
    *,
    hexagons: bool | None = None,
    rgb: Hashable = None,
    add_labels: bool | None = None,
    transform: Any = None,
    crs: Any = None,
    contours: Any = None,
    contour_kwargs: dict[str, Any] | None = None,
    **keywords: Any,
) -> Any:
    """Draw an image, and return its artist, or the FacetGrid of several slices."""
    keywords = {name: value for name, value in keywords.items() if value is not None}
    figure, facets, axis, bar, colour = (
        {name: keywords.pop(name) for name in names if name in keywords}
        for names in (
            *(_FIGURE_KEYWORDS, _FACET_KEYWORDS, _AXIS_KEYWORDS),
            *(_BAR_KEYWORDS, COLOUR_KEYWORDS),
        )
    )
    image, rgb = _one_slice_each(image, [facets.get("row"), facets.get("col")], rgb)
    if contours is not None and rgb is not None:
        raise ValueError(f"colours have no contours: select one slice along {rgb!r}")
    drawable = prepared(image, transform)
    grid = _facet_grid(image, facets, figure) if facets.keys() & {"row", "col"} else None
    panels = _panels(grid) if grid else [(_axes(**figure), {})]
    limits = axis.pop("xlim", None), axis.pop("ylim", None)
    view = view_of(drawable, canvas_of(panels[0][0], drawable, *limits, crs), hexagons)
    lines = [] if contours is None else map_lines(view.image, contours)
    colours = None if rgb else colours_for(view.samples, colour, image.dtype == bool)
    for axes, index in panels:
        values = view.values.isel(index)
        shown = as_rgb(values.transpose(..., rgb).values, view.samples, colour) if rgb else values
        artist = draw(axes, view._replace(values=shown), colours, keywords)
        frame(axes, view, **axis)
        if contours is not None:
            place = tuple(index[dim] for dim in batch_dims(drawable))
            own = [line for line in lines if line.index == place]
            add_contours(axes, view, own, contour_kwargs or {})
        if crs is not None or view.canvas.is_polar:
            _MAPS[axes] = view.canvas.crs
        if add_labels is not False:
            _label(axes, grid.data.isel(index) if grid else image, view, [*index] if grid else None)
    if colours is not None and bar.get("add_colorbar", True):
        where = _place_of_bar([axes for axes, _ in panels], bar)
        colorbar = add_bar(artist, colours, image, where, dict(bar.get("cbar_kwargs", {})))
        if grid:
            grid.cbar = colorbar
    return grid or artist


def prepared(image: xr.DataArray, transform: Any = None) -> xr.DataArray:
    """The image with gaps for infinities. Without a CRS it takes cartopy's `transform`."""
    Layout.of(image)
    float_dtype(image.dtype)
    image = without_margin(image)
    if image.dtype.kind == "f":
        values = as_floats(image.data)
        image = image.copy(deep=False, data=np.where(np.isinf(values), np.nan, values))
    if transform is None or cells_of(image).crs is not None:
        return image
    if not hasattr(transform, "to_wkt"):
        raise TypeError(f"transform must be a CRS of cartopy, not {type(transform).__name__}")
    return image.assign_coords(spatial_ref(transform.to_wkt()))


def canvas_of(
    axes: Axes, image: xr.DataArray, xlim: Any = None, ylim: Any = None, crs: Any = None
) -> Canvas:
    """The axes as a map. Limits that were set on a map of cartopy are kept."""
    size = np.clip(axes.get_window_extent().size, 50, 4000)
    own, edges = own_crs(cells_of(image)), (-math.inf, -math.inf, math.inf, math.inf)
    projection, is_free = getattr(axes, "projection", None), False
    if crs is not None and own is None:
        raise ValueError("the image has no CRS to convert from: leave out crs, or make it with one")
    if projection is None:
        is_free = crs is None and xlim is None and ylim is None and not _artists(axes)
        chosen = _MAPS.get(axes) if own and _artists(axes) else None
        crs = (chosen or own) if crs is None else wkt_of(crs)
    elif crs is not None:
        raise ValueError("the axes of cartopy have a projection already: leave out crs")
    else:
        crs = projection.to_wkt()
        (left, right), (bottom, top) = projection.x_limits, projection.y_limits
        edges = left, bottom, right, top
        if not axes.get_autoscale_on():
            xlim, ylim = xlim or axes.get_xlim(), ylim or axes.get_ylim()
    (left, right, x_rises), (bottom, top, y_rises) = _limits(xlim), _limits(ylim)
    limits = left, bottom, right, top
    return Canvas(crs, (size[0], size[1]), limits, edges, (x_rises, y_rises), is_free)


def draw(axes: Axes, view: View, colours: Colours | None, style: dict[str, Any]) -> Any:
    """Add the artist of one slice. Without `colours` its values are RGBA."""
    from matplotlib.collections import PolyCollection
    from matplotlib.image import AxesImage

    values = np.asarray(view.values)
    mapped: dict[str, Any] = {} if colours is None else {"cmap": colours.cmap, "norm": colours.norm}
    artist: Any
    if view.corners is None:
        left, bottom, right, top = view.bounds
        style = {key: value for key, value in style.items() if key not in _CELL_KEYWORDS}
        artist = AxesImage(axes, origin="lower", extent=(left, right, bottom, top), **mapped)
        artist.set(data=values, **{"interpolation_stage": "rgba", **style})
        artist.set_transform(axes.transData)
        artist.set_clip_path(axes.patch)
        return axes.add_image(artist)
    valid = values[:, 3] > 0 if colours is None else ~np.isnan(values)
    style = {key: value for key, value in style.items() if key not in _PIXEL_KEYWORDS}
    if not style.keys() & {*_OUTLINE_KEYWORDS}:
        # Without a line of its own colour, the paper would shine between two cells.
        style["linewidth"] = 0 if "alpha" in style else 0.3
    if not style.keys() & {"edgecolor", "edgecolors", "ec"}:
        style["edgecolor"] = "face"
    corners: Any = view.corners[valid]
    painted: dict[str, Any] = {"facecolors" if colours is None else "array": values[valid]}
    artist = PolyCollection(corners, transform=axes.transData, **painted, **mapped)
    artist.set(**style)
    return axes.add_collection(artist, autolim=False)


def frame(
    axes: Axes,
    view: View,
    xincrease: bool = True,
    yincrease: bool = True,
    **settings: Any,
) -> None:
    """Show the view undistorted, with whatever else the axes hold unless limits were asked for."""
    (left, bottom, right, top), canvas = view.bounds, view.canvas
    axes.update_datalim([(left, bottom), (right, top)])
    free = all(limit is None for limit in canvas.limits)
    if free and len(_artists(axes)) > 1:
        left, bottom, right, top = axes.dataLim.extents
    regional = is_geographic(canvas.crs) and right - left < 180
    axes.set_aspect(1 / max(0.1, math.cos(math.radians(bottom + top) / 2)) if regional else 1)
    axes.set(**settings)
    xincrease, yincrease = xincrease and canvas.rising[0], yincrease and canvas.rising[1]
    axes.set_xlim((left, right) if xincrease else (right, left), auto=None if free else False)
    axes.set_ylim((bottom, top) if yincrease else (top, bottom), auto=None if free else False)
    if canvas.is_polar:
        add_graticule(axes, view)


def _artists(axes: Axes) -> list[Any]:
    return [*axes.images, *axes.collections, *axes.lines]


def _limits(limits: Any) -> tuple[float | None, float | None, bool]:
    """The lower and the higher limit, and whether they came in that order."""
    if limits is None:
        return None, None, True
    if np.shape(limits) != (2,):
        raise ValueError(f"xlim and ylim are pairs (low, high), not {limits!r}")
    if None not in tuple(limits) and limits[0] > limits[1]:
        return limits[1], limits[0], False
    return limits[0], limits[1], True


def _one_slice_each(
    image: xr.DataArray, facets: list[Hashable], rgb: Hashable
) -> tuple[xr.DataArray, Hashable]:
    """The image without batch dims of one slice, and the dim of its colour channels."""
    Layout.of(image)
    batch = batch_dims(image)
    if rgb is None and "channel" not in facets and image.sizes.get("channel") in (3, 4):
        rgb = "channel"
    kept = [dim for dim in (*facets, rgb) if dim is not None]
    if unknown := [dim for dim in kept if dim not in batch]:
        raise ValueError(f"{unknown[0]!r} is not among the image's batch dims, {batch}")
    if rgb is not None and image.sizes[rgb] not in (3, 4):
        raise ValueError(f"rgb={rgb!r} has {image.sizes[rgb]} channels: select 3 or 4")
    if several := [dim for dim in batch if dim not in kept and image.sizes[dim] != 1]:
        dim = several[0]
        raise ValueError(
            f"the image has {image.sizes[dim]} slices along {dim!r}: select one with .isel(), "
            f"reduce them, or draw each with col={dim!r}"
        )
    return image.squeeze([dim for dim in batch if dim not in kept]), rgb


def _axes(
    ax: Axes | None = None,
    figsize: Any = None,
    size: float | None = None,
    aspect: Any = None,
    subplot_kws: dict[str, Any] | None = None,
) -> Axes:
    """The axes that xarray would draw on."""
    if ax is not None:
        if figsize is not None or size is not None or subplot_kws:
            raise ValueError("ax= is made already: leave out figsize, size and subplot_kws")
        return ax
    import matplotlib.pyplot as plt

    if figsize is not None and size is not None:
        raise ValueError("give figsize or size, not both")
    if size is not None:
        width, height = plt.rcParams["figure.figsize"]
        figsize = size * (width / height if aspect in (None, "auto", "equal") else aspect), size
    elif aspect not in (None, "auto", "equal"):
        raise ValueError("aspect is the figure's width over its height: give size too")
    if figsize is not None:
        return plt.figure(figsize=figsize).add_subplot(**subplot_kws or {})
    return plt.axes(**subplot_kws) if subplot_kws else plt.gca()


def _facet_grid(image: xr.DataArray, facets: dict[str, Any], figure: dict[str, Any]) -> Any:
    from xarray.plot import FacetGrid

    if "ax" in figure:
        raise ValueError("row= and col= make their own axes: leave out ax")
    dims = [facets[key] for key in ("row", "col") if key in facets]
    if (count := math.prod(image.sizes[dim] for dim in dims)) > _MOST_FACETS:
        raise ValueError(f"{count} panels are more than {_MOST_FACETS}: select fewer slices")
    image = image.assign_coords({dim: image[dim].variable for dim in dims})
    grid = FacetGrid(image, **facets, **{"aspect": 1.3, **figure})
    grid.fig.set_layout_engine("compressed")
    return grid


def _panels(grid: Any) -> list[tuple[Axes, dict[Hashable, int]]]:
    """Each axes of a FacetGrid with the position of its slice. Spare ones are hidden."""
    panels = []
    for axes, labels in zip(grid.axs.flat, grid.name_dicts.flat, strict=True):
        if labels is None:
            axes.set_visible(False)
        else:
            values = {dim: grid.data[dim].values for dim in labels}
            panels.append((axes, {d: int((values[d] == at).argmax()) for d, at in labels.items()}))
    return panels


def _place_of_bar(axes: list[Axes], bar: dict[str, Any]) -> dict[str, Any]:
    if "cbar_ax" in bar:
        return {"cax": bar["cbar_ax"]}
    if bar.get("cbar_kwargs", {}).keys() & {"ax", "cax"}:
        return {}
    if len(axes) > 1:
        return {"ax": axes}
    if bar.get("cbar_kwargs", {}).keys() & {"orientation", "location"}:
        return {"ax": axes[0]}
    # The bar is as tall as the map, which is often less than the room that it was given.
    room, taken = axes[0].get_position(original=True), axes[0].get_position()
    share = 0.85 * (taken.height / room.height) / (taken.width / room.width)
    return {"ax": axes[0], "shrink": np.clip(share, 0.3, 1)}


def _label(axes: Axes, image: xr.DataArray, view: View, facets: list[Any] | None) -> None:
    """Name the axes and the slice. Names and values are text, never mathtext."""
    coords = other_coords(image, (DIAMOND, "r", "q"))
    names = facets or [n for n, c in coords.items() if not c.dims and n != "spatial_ref"]
    title = ", ".join(f"{name} = {_text(coords[name].values)}" for name in names if name in coords)
    axes.set_title(title if len(title) <= 70 else f"{title[:69]}…", parse_math=False)
    if not hasattr(axes, "projection"):
        x, y, crs = "x", "y", view.canvas.crs
        if is_geographic(crs):
            x, y = "longitude [°E]", "latitude [°N]"
        elif axes in _MAPS:
            y, x = (f"{name} [{attrs['units']}]" for name, attrs in axes_in(crs).items())
        axes.set(xlabel=x, ylabel=y)
        if facets:
            axes.label_outer()


def _text(value: Any) -> str:
    if value.dtype.kind == "M":
        return str(np.datetime_as_string(value.astype("M8[s]"), unit="auto"))
    return f"{value:.6g}" if value.dtype.kind == "f" else str(value)
