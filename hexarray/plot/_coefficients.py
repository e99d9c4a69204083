"""A tree of coefficients, level by level and band by band."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from hexarray.engine.blocks import stacked, unstacked
from hexarray.grids.cells import assembled
from hexarray.image import batch_dims, has_margin
from hexarray.plot._colours import Colours, colours_for, label_of
from hexarray.plot._image import canvas_of, draw, frame, prepared
from hexarray.plot._view import View, view_of
from hexarray.transforms.domains import ImageDomain
from hexarray.transforms.inverse import waverec
from hexarray.transforms.tree import Coefficients

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_MOST_PANELS = 100
_PANEL_INCHES = 2.8


def coefficients(
    coeffs: xr.DataTree,
    *,
    figure: Figure | SubFigure | None = None,
    cmap: Any = "RdBu_r",
    robust: bool = True,
    xlim: Any = None,
    ylim: Any = None,
) -> Figure | SubFigure:
    """Draw a row for each level, with a panel for each band, and the approximation below them.

    The bands of a level share a colour bar that is centred on zero. Margins are left out.

    Parameters
    ----------
    coeffs : xarray.DataTree
        From `wavedec`, `swt`, `compress` or `open`, for one slice of any batch dims.
    figure : matplotlib.figure.Figure or matplotlib.figure.SubFigure, optional
        Where to draw. By default, a new figure.
    cmap : str or matplotlib.colors.Colormap
        The colours of the bands.
    robust : bool
        Whether colours span the 2nd to the 98th percentile, rather than all values.
    xlim, ylim : (float, float), optional
        The part of the map to show.

    Returns
    -------
    matplotlib.figure.Figure
        The figure.

    Examples
    --------
    >>> import numpy as np
    >>> import hexarray as hx
    >>> figure = hx.plot.coefficients(hx.wavedec(hx.from_axial(np.eye(16)), level=1))
    >>> [axes.get_title() for axes in figure.axes if axes.get_title()]
    ['level 1, band 1', 'level 1, band 2', 'level 1, band 3', 'level 1, approximation']
    """
    import matplotlib.pyplot as plt

    rows = _rows(coeffs)
    columns = max(row.sizes["band"] for row in rows)
    if len(rows) * columns > _MOST_PANELS:
        raise ValueError(
            f"{len(rows)} rows of {columns} panels are more than {_MOST_PANELS}: draw one level "
            "with coeffs['level_1']['detail'].hex.plot(col='band')"
        )
    size = _PANEL_INCHES * columns + 1, _PANEL_INCHES * len(rows)
    target = figure or plt.figure(figsize=size, layout="compressed")
    grid = target.subplots(len(rows), columns, squeeze=False, sharex=True, sharey=True)
    canvas = canvas_of(grid[0, 0], rows[0], xlim, ylim)
    finest = view_of(prepared(rows[0]), canvas, None)
    canvas = finest.canvas._replace(is_free=False)
    views = [finest, *(view_of(prepared(row), canvas, None) for row in rows[1:])]
    # Coarse cells reach further out, and would make the finer levels smaller.
    extent = views[0].bounds
    for depth, (panels, row, view) in enumerate(zip(grid, rows, views, strict=True), 1):
        if depth < len(rows):
            colours = _signed_colours(view.samples, cmap, robust)
            titles = [f"level {depth}, band {band}" for band in row["band"].values]
        else:
            colours = colours_for(view.samples, {"robust": robust})
            titles = [f"level {depth - 1}, approximation"]
        artist = _draw_row(panels, titles, view, colours, extent)
        place = panels[len(titles) - 1].inset_axes((1.04, 0, 0.05, 1))
        place.set_in_layout(len(titles) == columns)
        target.colorbar(artist, cax=place, extend=colours.extend)
    target.suptitle(label_of(rows[-1]), parse_math=False)
    if figure is None:
        tall = np.clip(grid[0, 0].get_aspect() * grid[0, 0].get_data_ratio(), 0.3, 2.5)
        width = _PANEL_INCHES / max(1, tall)
        target.figure.set_size_inches(width * columns + 1.5, (width * tall + 0.4) * len(rows) + 0.5)
    return target


def _rows(coeffs: xr.DataTree) -> list[xr.DataArray]:
    """The bands of each level, then the approximation, each along a dim ``band``."""
    tree = Coefficients.of(coeffs)
    if not isinstance(tree.domain, ImageDomain):
        raise ValueError(
            f"these coefficients run along {tree.domain.dim!r}, and are no images: draw a level "
            "with xarray, as in coeffs['level_1']['detail'].plot()"
        )
    batch = batch_dims(tree.domain.array)
    if several := [dim for dim in batch if tree.domain.array.sizes[dim] != 1]:
        raise ValueError(
            f"the tree has {tree.domain.array.sizes[several[0]]} slices along {several[0]!r}: "
            f"select one, as in coeffs.isel({several[0]}=0)"
        )
    rows = []
    for depth, node in enumerate(tree.nodes[1:], 1):
        _, band = tree.detail(depth)
        detail = node["detail"].squeeze(batch, drop=True).rename({band: "band"})
        rows.append(_row(detail, unstacked(detail.variable, "band")))
    approx = waverec(coeffs, level=len(tree.stages)).squeeze(batch, drop=True)
    return [*rows, _row(approx.drop_vars("band", errors="ignore"), [approx.data])]


def _row(image: xr.DataArray, bands: list[Any]) -> xr.DataArray:
    """The `bands` of an image without their margins. Broadcasting would forget empty chunks."""
    dims = [dim for dim in image.dims if dim != "band"]
    if has_margin(image):
        valid = image["valid"].variable.set_dims({dim: image.sizes[dim] for dim in dims}).data
        image, bands = image.drop_vars("valid"), [np.where(valid, one, np.nan) for one in bands]
    return assembled(stacked(bands), ("band", *dims), image.coords, image)


def _signed_colours(samples: np.ndarray, cmap: Any, robust: bool) -> Colours:
    """Most coefficients of a thresholded band are zero, so they do not count."""
    others = samples[samples != 0]
    return colours_for(others, {"cmap": cmap, "center": 0, "robust": robust})


def _draw_row(
    panels: list[Axes], titles: list[str], view: View, colours: Colours, extent: Any
) -> Any:
    for axes in panels[len(titles) :]:
        axes.set_visible(False)
    for band, (axes, title) in enumerate(zip(panels, titles, strict=False)):
        artist = draw(axes, view._replace(values=view.values.isel(band=band)), colours, {})
        frame(axes, view._replace(bounds=extent))
        axes.set_title(title, fontsize="medium")
        # Zero is white, so gaps are grey.
        axes.set_facecolor("0.85")
    return artist
