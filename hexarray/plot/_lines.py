"""Lines over a map: contours, and the parallels and meridians round a pole."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hexarray.grids.polygons import wrapped
from hexarray.grids.positions import is_geographic
from hexarray.grids.raster.extent import cell_side
from hexarray.grids.raster.mapping import cells_of
from hexarray.grids.raster.systems import WGS84, converted, is_same_map
from hexarray.grids.shapes.contours import Line
from hexarray.plot._view import View, own_crs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A step of a contour is about a cell long. One of so many has jumped over a cut in the map.
_LONGEST_STEP = 20

_GRATICULE: dict[str, Any] = {"color": "0.5", "linewidth": 0.7, "linestyle": ":"}
_LABELS: dict[str, Any] = {"fontsize": "x-small", "ha": "center", "va": "center", "clip_on": True}


def add_contours(axes: Axes, view: View, lines: list[Line], style: dict[str, Any]) -> None:
    """Draw the contours of one slice, as one collection."""
    from matplotlib.collections import LineCollection

    cells, crs = cells_of(view.image), view.canvas.crs
    left, _, right, _ = view.bounds
    longest = _LONGEST_STEP * cell_side(cells, crs)
    if not is_geographic(crs) and not is_same_map(cells.crs, crs):
        longest = min(longest, max(right - left, 3 * cell_side(cells, crs)) / 2)
    paths = []
    for line in lines:
        x, y = converted(line.xy[:, 0], line.xy[:, 1], own_crs(cells), crs)
        if is_geographic(crs):
            x = np.where(abs(x - (left + right) / 2) > 180, wrapped(x, (left + right) / 2), x)
        jumps = (
            abs(np.diff(x)) > 180 if is_geographic(crs) else np.hypot(*np.diff([x, y])) > longest
        )
        paths.append(np.insert(np.column_stack([x, y]), np.flatnonzero(jumps) + 1, np.nan, axis=0))
    drawn = LineCollection(paths, colors="black", linewidths=0.8, transform=axes.transData)
    drawn.set(**style)
    axes.add_collection(drawn, autolim=False)


def add_graticule(axes: Axes, view: View) -> None:
    """Draw and name the parallels and meridians of a polar map."""
    from matplotlib.collections import LineCollection
    from matplotlib.ticker import MaxNLocator

    crs, (left, bottom, right, top) = view.canvas.crs, view.bounds
    x, y = np.meshgrid([left, right], [bottom, top])
    latitudes = converted(x, y, crs, WGS84)[1]
    pole, last = 90 * np.sign(latitudes.mean()), latitudes.flat[abs(latitudes).argmin()]
    ticks = np.array(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, abs(pole - last)))
    parallels, meridians = pole - np.sign(pole) * ticks[1:], np.arange(-150, 181, 30)

    def placed(lon: Any, lat: Any) -> NDArray:
        lon, lat = np.broadcast_arrays(lon, lat)
        return np.stack(converted(lon, lat, WGS84, crs), axis=-1)

    circles = placed(np.linspace(-180, 180, 181), parallels[:, None])
    rays = placed(meridians[:, None], parallels[[0, -1]])
    axes.add_collection(LineCollection([*circles, *rays], **_GRATICULE), autolim=False)
    names = [(45, lat, f"{abs(lat):g}°{'NS'[int(lat < 0)]}") for lat in parallels]
    middle = pole + 0.6 * (last - pole)
    names += [(lon, middle, name) for lon, name in ((0, "0°"), (90, "90°E"), (-90, "90°W"))]
    for lon, lat, name in names:
        x, y = placed(lon, lat)
        if left < x < right and bottom < y < top:
            axes.text(x, y, name, bbox={"fc": "white", "alpha": 0.6, "lw": 0, "pad": 1}, **_LABELS)
