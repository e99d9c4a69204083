"""The demo's picture: input and result, a close-up of each, and the subbands."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.grids.polygons import wrapped
from hexarray.grids.positions import grid_of
from hexarray.image import without_margin
from hexarray.io.figures import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Window = dict[str, tuple[float, float]]

_SEA, _PAPER, _MARK = "#b9d8ec", "#dedede", "#d1163c"
_LOW_TO_HIGH = ("#0b4a36", "#4c9a4a", "#e6dc86", "#c2833c", "#6b3420", "#b9a3a0", "#ffffff")
_DRY_TO_WET = ("#8c510a", "#dfb763", "#f6f1c7", "#74c4b4", "#1d82b4", "#0a1f5c")
_CLOSE_UP_CELLS = 40
_DPI = 100


def draw_demo(
    given: xr.DataArray,
    clean: xr.DataArray,
    coeffs: xr.DataTree,
    titles: tuple[str, str],
    *,
    is_swath: bool,
) -> Figure:
    """Draw terrain, or a swath, which is tall and has its subbands shown round the close-up."""
    widths = (8.2, 8.5) if is_swath else (5.9, 8.2)
    figure = new_figure((sum(widths), 7.2), _DPI)
    figure.set_layout_engine("constrained")
    left, right = figure.subfigures(1, 2, False, wspace=0.03, width_ratios=widths)[0]
    middle, colours = (
        _busiest(given - clean if is_swath else clean, coast=not is_swath),
        _colours(clean, is_swath),
    )
    _draw_images(
        left, (given, clean), titles, _window(given, middle, _CLOSE_UP_CELLS), colours, is_swath
    )
    around = _window(given, middle, 2.5 * _CLOSE_UP_CELLS) if is_swath else {}
    _draw_subbands(right, coeffs, around, colours)
    return figure


def _colours(image: xr.DataArray, is_swath: bool) -> dict[str, Any]:
    from matplotlib.colors import LinearSegmentedColormap

    low, high = np.nanpercentile(image, [1, 99])
    cmap = LinearSegmentedColormap.from_list("demo", _DRY_TO_WET if is_swath else _LOW_TO_HIGH)
    return {"cmap": cmap, "vmin": low, "vmax": high, "center": False}


def _busiest(image: xr.DataArray, *, coast: bool) -> tuple[float, float]:
    """The middle of a close-up that is well filled, and has much to see."""
    from scipy.ndimage import uniform_filter

    valid, values = image.notnull().values, image.fillna(0).values.astype(float)
    share, mean, square = (
        uniform_filter(one, _CLOSE_UP_CELLS, mode="constant", axes=(-2, -1))
        for one in (valid.astype(float), values, values**2)
    )
    share = share.clip(1e-9)
    spread = np.sqrt((square / share - (mean / share) ** 2).clip(0))
    score = (spread + 1e-12) * share**4 * valid * ((share < 0.85) if coast else 1)
    if coast:
        rim = uniform_filter(valid.astype(float), 4 * _CLOSE_UP_CELLS, mode="constant")
        score *= rim**3
    cell = image.isel(
        {
            dim: [at]
            for dim, at in zip(
                image.dims, np.unravel_index(score.argmax(), score.shape), strict=True
            )
        }
    )
    x, y = cell.hex.xy()
    return x.item(), y.item()


def _window(image: xr.DataArray, middle: tuple[float, float], cells: float) -> Window:
    x, y = middle
    half_width = cells * image.hex.lattice.spacing / 2
    half_height = half_width * 1.07
    if not grid_of(image).is_plane:
        half_height = half_width / 111.2
        half_width = half_height / max(0.1, math.cos(math.radians(y)))
    return {"xlim": (x - half_width, x + half_width), "ylim": (y - half_height, y + half_height)}


def _swath_window(image: xr.DataArray) -> Window:
    """Limits that leave out a few stray cells, for which the swath would shrink."""
    cells = image.hex.to_points()
    middle = np.angle(np.exp(1j * np.radians(cells["lon"])).mean(), deg=True)
    places = np.array([wrapped(cells["lon"].to_numpy(), middle), cells["lat"]])
    (left, bottom), (right, top) = np.percentile(places, [0.1, 99.9], axis=1)
    return {"xlim": (left - 2, right + 2), "ylim": (max(bottom - 2, -90), min(top + 2, 90))}


def _draw_images(
    figure: Any,
    images: tuple[xr.DataArray, ...],
    titles: tuple[str, str],
    close_up: Window,
    colours: dict[str, Any],
    is_swath: bool,
) -> None:
    from matplotlib.patches import Rectangle

    mosaic, widths = ("ABa;ABb", (1, 1, 1.2)) if is_swath else ("AB;ab", None)
    axes = figure.subplot_mosaic(mosaic, width_ratios=widths)
    extent = _swath_window(images[0]) if is_swath else {}
    (left, right), (bottom, top) = close_up.values()
    shift = wrapped(np.array(left), sum(extent["xlim"]) / 2) - left if extent else 0
    for key, image, title in zip("AB", images, titles, strict=True):
        whole, part = axes[key], axes[key.lower()]
        drawn = _panel(whole, image, colours | extent)
        whole.set_title(title, fontsize=14, fontweight="bold")
        whole.add_patch(
            Rectangle(
                (left + shift, bottom), right - left, top - bottom, fill=False, ec=_MARK, lw=1.5
            )
        )
        _panel(
            part,
            image,
            colours | close_up | {"edgecolor": (0, 0, 0, 0.25), "linewidth": 0.3, "hexagons": True},
        )
        part.set_title(f"{title.partition(':')[0]}, close up", fontsize=11)
        part.spines[:].set(color=_MARK, linewidth=1.5)
        if is_swath:
            _mark_degrees(whole)
    label = f"{str(images[0].name).replace('_', ' ')} [{images[0].attrs.get('units', '')}]"
    bar = figure.colorbar(
        drawn, ax=list(axes.values()), location="bottom", shrink=0.6, aspect=40, pad=0.02
    )
    bar.set_label(label, parse_math=False)


def _mark_degrees(axes: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    for axis, count in ((axes.xaxis, 4), (axes.yaxis, 9)):
        axis.set_major_locator(MaxNLocator(count, steps=[1, 2, 3, 5, 10]))
        axis.set_major_formatter("{x:g}°")
    axes.grid(color="white", linewidth=0.8, alpha=0.5)


def _draw_subbands(
    figure: Any, coeffs: xr.DataTree, window: Window, colours: dict[str, Any]
) -> None:
    axes = figure.subplots(len(coeffs.children) - 1, 4)
    where = " round the close-up" if window else ""
    figure.suptitle(f"Subbands of the result{where}", fontsize=14, fontweight="bold")
    for depth, row in enumerate(axes, 1):
        _panel(row[0], hx.waverec(coeffs, level=depth), colours | window)
        window = window or {"xlim": row[0].get_xlim(), "ylim": row[0].get_ylim()}
        detail = without_margin(coeffs[f"level_{depth}"].dataset["detail"])
        reach = float(np.nanpercentile(abs(detail), 99)) or 1.0
        signed = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        for band, panel in enumerate(row[1:], 1):
            _panel(panel, detail.sel(band=band), signed | window)
            panel.set_facecolor(_PAPER)
        row[0].set_ylabel(f"level {depth}", fontsize=12)
    for panel, title in zip(
        axes[0], ("approximation", "detail 1", "detail 2", "detail 3"), strict=True
    ):
        panel.set_title(title, fontsize=11)


def _panel(axes: Any, image: xr.DataArray, style: dict[str, Any]) -> Any:
    drawn = image.hex.plot(ax=axes, add_colorbar=False, add_labels=False, **style)
    axes.set(xticks=[], yticks=[], facecolor=_SEA if grid_of(image).is_plane else _PAPER)
    return drawn
