"""Colours and colour bars, as xarray chooses them."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.colorbar import Colorbar
    from matplotlib.colors import Colormap, Normalize

#: The keywords of xarray that choose colours.
COLOUR_KEYWORDS = ("cmap", "vmin", "vmax", "center", "robust", "levels", "norm", "extend", "colors")


class Colours(NamedTuple):
    """How values become colours, and which ends of the bar stand for more than they show."""

    cmap: Colormap
    norm: Normalize
    extend: str


def colours_for(samples: NDArray, options: dict[str, Any], boolean: bool = False) -> Colours:
    """Let xarray draw the `samples` on a spare figure, and take the colours that it chose."""
    from matplotlib.figure import Figure

    if boolean and not options.keys() & {"vmin", "vmax", "norm", "levels", "center", "colors"}:
        options = {"cmap": "cividis", **options, "levels": [-0.5, 0.5, 1.5], "center": False}
    if options.get("colors") is not None and options.get("levels") is None:
        raise ValueError("colors= needs levels=, the values between the colours")
    spare = xr.DataArray(np.resize(samples if samples.size else [0.0, 1.0], (2, samples.size + 1)))
    drawn = spare.plot.imshow(ax=Figure().subplots(), add_labels=False, **_listed(options))
    assert drawn.colorbar is not None
    return Colours(drawn.cmap, drawn.norm, drawn.colorbar.extend)


def add_bar(
    artist: Any, colours: Colours, image: xr.DataArray, where: Any, options: dict[str, Any]
) -> Colorbar:
    """A colour bar for `artist`. `where` is ``{"ax": …}`` or ``{"cax": …}``."""
    figure = artist.axes.figure
    bar = figure.colorbar(artist, **{"extend": colours.extend, **where, **options})
    if "label" not in options:
        bar.set_label(
            textwrap.fill(label_of(image), 30, max_lines=3, placeholder="…"), parse_math=False
        )
    if image.dtype == bool and "ticks" not in options:
        bar.set_ticks([0, 1], labels=["False", "True"])
        bar.minorticks_off()
    return bar


def label_of(image: xr.DataArray) -> str:
    """The image's name and units."""
    names = (image.attrs.get("long_name"), image.attrs.get("standard_name"), image.name, "")
    name = next(str(name) for name in names if name is not None)
    units = image.attrs.get("units")
    return f"{name} [{units}]".strip() if isinstance(units, str) and units else name


def as_rgb(values: NDArray, samples: NDArray, options: dict[str, Any]) -> NDArray:
    """Channels along the last axis as RGBA, in which a gap is clear."""
    low, high = 0.0, 1.0 if not samples.size or samples.max() < 2 else 255.0
    if options.get("robust") and samples.size:
        low, high = np.percentile(samples, [2, 98])
    low, high = options.get("vmin", low), options.get("vmax", high)
    rgba = np.ones((*values.shape[:-1], 4))
    rgba[..., : values.shape[-1]] = (values - low) / ((high - low) or 1)
    return np.where(np.isnan(rgba).any(axis=-1, keepdims=True), 0, rgba.clip(0, 1))


def _listed(options: dict[str, Any]) -> dict[str, Any]:
    """The options with `colors`, which xarray's imshow refuses, as a colour map."""
    from matplotlib.colors import ListedColormap

    if options.get("colors") is None:
        return options
    colours = options["colors"]
    listed = ListedColormap([colours] if isinstance(colours, str) else list(colours))
    return {key: value for key, value in options.items() if key != "colors"} | {"cmap": listed}
