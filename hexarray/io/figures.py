"""Maps of images and of coefficients, as files."""

from __future__ import annotations

from difflib import get_close_matches
from typing import TYPE_CHECKING, Any

import xarray as xr

from hexarray import plot
from hexarray.image import batch_dims
from hexarray.io.messages import printable
from hexarray.io.pictures import as_grey, is_colour
from hexarray.io.pixels import DOWNWARD, WHITE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DPI = 130


def require_one_slice(image: xr.DataArray, name: str) -> None:
    """Refuse an image that no single picture can show."""
    for dim in batch_dims(image):
        if image.sizes[dim] > 1 and not (dim == "channel" and is_colour(image)):
            average = ", average them with mean=True" if dim == "time" else ""
            first = {str(dim): str(image[dim].values[0])[:19]}
            raise ValueError(
                f"{name} shows one slice, and there are {image.sizes[dim]} along {dim!r}: read one "
                f"as in select={first}{average}, or write .nc"
            )


def colour_map(name: str) -> str:
    """The name of one of matplotlib's colour maps, or an error with near ones."""
    from matplotlib import colormaps

    if name not in colormaps:
        near = get_close_matches(name, list(colormaps)) or ["viridis", "gray", "RdBu"]
        raise ValueError(f"{name!r} is no colour map: try {', '.join(near)}")
    return name


def new_figure(size: tuple[float, float], dpi: float = DPI) -> Figure:
    """A figure that needs no display, and leaves pyplot alone."""
    from matplotlib.figure import Figure

    return Figure(figsize=size, dpi=dpi, layout="compressed")


def of_image(image: xr.DataArray, dpi: float = DPI, crs: Any = None, **style: Any) -> Figure:
    """A map with a colour bar, in the image's CRS or another."""
    labels = {
        key: printable(image.attrs[key]) for key in ("long_name", "units") if key in image.attrs
    }
    image = image.rename(printable(image.name)).assign_attrs(labels)
    if WHITE in image.attrs and "cmap" not in style:
        style = {"cmap": "gray", "vmin": 0, "vmax": image.attrs[WHITE], **style}
    elif is_colour(image):
        image = as_grey(image)
    # One value a little below zero should not give soil moisture the colours of an anomaly.
    style |= {"center": False} | ({} if crs is None else {"crs": crs})
    figure = new_figure((9, 7), dpi)
    image.hex.plot(ax=figure.subplots(), yincrease=DOWNWARD not in image.attrs, **style)
    return figure


def of_tree(tree: xr.DataTree, **style: Any) -> Figure:
    """A panel for each subband; of a colour picture, for its green channel."""
    import matplotlib.pyplot as plt

    if is_colour(tree["footprint"].coords["valid"]):
        tree = tree.sel(channel="green")
    plt.switch_backend("agg")
    figure: Any = plot.coefficients(tree, **style)
    plt.close(figure)
    figure.suptitle(printable(figure.get_suptitle()), parse_math=False)
    if DOWNWARD in tree["footprint"].attrs:
        figure.axes[0].invert_yaxis()
    return figure


def save(figure: Figure, path: str, title: str | None = None, **options: Any) -> None:
    """Write a figure in the format that its name ends in."""
    if title:
        figure.suptitle(printable(title), parse_math=False)
    figure.savefig(path, bbox_inches="tight", **options)
