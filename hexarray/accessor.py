"""``image.hex``: what an image can do beyond a DataArray. The work is done elsewhere."""

from __future__ import annotations

from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from hexarray.grids import centres, h3_cells, hierarchy, offset, points, raster, regions, stations
from hexarray.grids.flags import flag
from hexarray.grids.shapes import contours, distance, outlines
from hexarray.image import lattice_of
from hexarray.lattice import Lattice
from hexarray.plot._image import plot


@xr.register_dataarray_accessor("hex")
class HexAccessor:
    """The methods under ``image.hex``."""

    def __init__(self, image: xr.DataArray) -> None:
        self._image = image

    @property
    def lattice(self) -> Lattice:
        """Where the cells lie.

        Examples
        --------
        >>> import hexarray as hx
        >>> hx.from_axial([[1.0]], spacing=15).hex.lattice.spacing
        15.0
        """
        return lattice_of(self._image)

    def xy(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The centres of all cells, valid or not, in the coordinates that `at` and `clip` take.

        Returns
        -------
        x, y : xarray.DataArray
            Two images without batch dims. On a globe and on H3 they are `lonlat`.

        Examples
        --------
        >>> import hexarray as hx
        >>> x, y = hx.from_axial([[1, 2], [3, 4]], spacing=10).hex.xy()
        >>> x.values
        array([[ 0., 10.],
               [ 5., 15.]])
        """
        return centres.xy(self._image)

    def lonlat(self) -> tuple[xr.DataArray, xr.DataArray]:
        """The centres of all cells, valid or not, of a globe, of H3 or of an image with a CRS.

        Returns
        -------
        lon, lat : xarray.DataArray
            Two images without batch dims, in degrees. They are NaN in a slot that holds no cell.

        Examples
        --------
        >>> import hexarray as hx
        >>> image = hx.from_axial([[1.0]], origin=(500_000, 0), crs="EPSG:32631")
        >>> [round(degrees.item(), 6) for degrees in image.hex.lonlat()]
        [3.0, 0.0]
        """
        return centres.lonlat(self._image)

    def area(self) -> xr.DataArray:
        """The area of each cell, valid or not.

        Returns
        -------
        xarray.DataArray
            An image without batch dims, in km² on the Earth: on a sphere for a globe and for H3,
            and on WGS 84 for an image with a CRS. Without one, in the lattice's units squared.

        Examples
        --------
        >>> import hexarray as hx
        >>> round(float(hx.globe("H3", 1).hex.area().sum()) / 1e6)
        510
        """
        return centres.area(self._image)

    def clip(self, region: Any) -> xr.DataArray:
        """Keep the cells whose centres lie in a region or on its edge.

        Parameters
        ----------
        region : tuple, sequence of (x, y), or GeoJSON
            A box ``(xmin, ymin, xmax, ymax)``, the vertices of a polygon, or polygons as a GeoJSON
            mapping or an object with ``__geo_interface__``. On a globe and on H3, x and y are
            longitude and latitude: a box with ``xmin > xmax`` runs across 180°, and each edge of
            a polygon goes the short way round.

        Returns
        -------
        xarray.DataArray
            The smallest part of the image that holds those cells, with gaps in its other cells.
            Flag words stay integers, with 0 there.

        Examples
        --------
        >>> import hexarray as hx
        >>> hx.from_axial([[1, 2, 3], [4, 5, 6]]).hex.clip((1, 0, 2, 1)).values
        array([[ 2.,  3.],
               [ 5., nan]])
        """
        return regions.clip(self._image, region)

    def at(self, x: ArrayLike, y: ArrayLike, *, method: str = "nearest") -> xr.DataArray:
        """The values at points, such as stations or buoys.

        Parameters
        ----------
        x, y : float or array_like
            The points; on a globe and on H3, longitude and latitude. A list gives the dim
            ``point``, or ``station`` if the image has that. A DataArray gives its own dims, and a
            Series its index. Points that share a dim with the image, as a drifting buoy shares
            ``time``, are paired with its slices. The centres of another image give an image on
            its cells.
        method : {"nearest", "linear"}
            The value of the cell that holds the point, or the linear interpolation between the
            valid ones among the three centres round it.

        Returns
        -------
        xarray.DataArray
            The values for each slice and point: NaN in a gap and outside the image.

        Examples
        --------
        >>> import hexarray as hx
        >>> image = hx.from_axial([[1, 2, 3], [4, 5, 6]])
        >>> image.hex.at([0.9, 50], [0, 0]).values
        array([ 2., nan])
        >>> float(image.hex.at(0.5, 0, method="linear"))
        1.5
        """
        return stations.at(self._image, x, y, method)

    def flag(self, name: str) -> xr.DataArray:
        """Where a flag is raised, by CF's ``flag_meanings``, ``flag_masks`` and ``flag_values``.

        Parameters
        ----------
        name : str
            One of the attr ``flag_meanings``, such as ``"FL_FOREST"``, in either case. The error
            for an unknown name lists them.

        Returns
        -------
        xarray.DataArray
            A boolean image, which is false in a gap. It is lazy if the flags are.

        Examples
        --------
        >>> import hexarray as hx
        >>> flags = hx.from_axial([[0, 1, 2, 3]])
        >>> flags.attrs = {"flag_meanings": "rain snow", "flag_masks": [1, 2]}
        >>> flags.hex.flag("snow").values
        array([[False, False,  True,  True]])
        """
        return flag(self._image, name)

    def plot(self, *, hexagons: bool | None = None, **keywords: Any) -> Any:
        """Draw the image: as true hexagons where they can be seen, and else as a raster.

        A globe and H3 cells are drawn in longitude and latitude, and any image with a CRS in the
        projection of a cartopy axis. Cells round a pole get a polar map. A large lazy image is
        read chunk by chunk.

        Parameters
        ----------
        hexagons : bool, optional
            True draws every cell as a polygon, and False a raster, whatever their size.
        **keywords
            Those of ``xarray.plot.imshow``, such as `ax`, `cmap`, `vmin`, `robust`, `levels`,
            `cbar_kwargs`, `xlim`, `col` and `rgb`; `crs`, the CRS of the map, which needs no
            cartopy; and `contours`, the levels of lines to draw on top, in the style
            `contour_kwargs`. The rest, such as `alpha`, go to the artist.

        Returns
        -------
        matplotlib.collections.PolyCollection or matplotlib.image.AxesImage
            With `row` or `col`, an ``xarray.plot.FacetGrid``.

        Examples
        --------
        >>> import hexarray as hx
        >>> cells = hx.from_axial([[1, 2, 3], [4, 5, 6]]).hex.plot(size=2, vmin=0)
        >>> len(cells.get_paths()), float(cells.norm.vmax)
        (6, 6.0)
        """
        return plot(self._image, hexagons=hexagons, **keywords)

    def to_raster(
        self,
        like: Any = None,
        *,
        resolution: float | tuple[float, float] | None = None,
        bounds: tuple[float, float, float, float] | None = None,
        crs: Any = None,
        method: str | None = None,
        min_coverage: float = 0,
        grid: str | None = None,
    ) -> xr.DataArray:
        """Resample the image on square pixels.

        Parameters
        ----------
        like : array_like or xarray.DataArray, optional
            A raster, as `hexarray.from_raster` takes it, whose pixels and CRS the result takes.
        resolution : float or (float, float), optional
            The side of a pixel, or its width and height, in the units of the result's CRS. By
            default a pixel has the area of a cell.
        bounds : (xmin, ymin, xmax, ymax), optional
            The outer edges of the pixels. By default those of the raster that the image came
            from, or else a rectangle round all cells, valid or not. A part of a globe whose labels
            say little of its place is framed on its valid cells.
        crs : optional
            The CRS of the result: by default the image's, and for a globe and H3 longitude and
            latitude. Any other needs the extra ``geo``.
        method : {"linear", "nearest", "mean", "count"}, optional
            ``"linear"``, the default, and ``"nearest"``, the default for integers, are as in
            `hexarray.from_raster`. ``"mean"`` weighs the valid cells by their area in each pixel,
            and so keeps every pixel that holds data. ``"count"`` is the number of valid cells
            whose centres lie in it. Flags are never averaged, and stay integers.
        min_coverage : float
            With ``"mean"``, the least share of a pixel that valid cells must cover, from 0 to 1.
        grid : str, optional
            A standard grid: ``"EASE2_M25km"``, ``"EASE2_M36km"``, ``"EASE2_M09km"``,
            ``"EASE2_N25km"`` or ``"EASE2_S25km"``. `bounds`, in metres or degrees, cut it.

        Returns
        -------
        xarray.DataArray
            The raster, with the dims ``y`` and ``x``, or ``lat`` and ``lon``, last. With a CRS
            north is up, and rioxarray can write it. It is lazy if the image is.

        Examples
        --------
        >>> import hexarray as hx
        >>> image = hx.from_axial([[1, 2, 3], [4, 5, 6]])
        >>> image.hex.to_raster(resolution=1, bounds=(0, -0.5, 2, 0.5)).values
        array([[1.5, 2.5]])
        """
        return raster.to_raster(
            self._image, like, resolution, bounds, crs, method, min_coverage, grid
        )

    def to_offset(self, layout: str) -> xr.DataArray:
        """The image in offset storage, without resampling.

        Parameters
        ----------
        layout : {"odd-r", "even-r", "odd-q", "even-q"}
            As in `hexarray.from_offset`.

        Returns
        -------
        xarray.DataArray
            The values, with the dims ``row`` and ``col`` last. An image that came from this layout
            and still has its labels gets back its shape; any other is padded with gaps.

        Examples
        --------
        >>> import hexarray as hx
        >>> hx.from_offset([[1, 2], [3, 4]], "even-q").hex.to_offset("even-q").values
        array([[1., 2.],
               [3., 4.]])
        """
        return offset.to_offset(self._image, layout)

    def to_h3(self) -> xr.DataArray:
        """The cells of an image on H3, or of one of its ``sqrt7-`` subbands, in the form of xdggs.

        Returns
        -------
        xarray.DataArray
            The cells that are valid in any slice, along the dim ``cells``, with the ascending
            coordinate ``cell_ids``. A lazy image is read once to find them; the values stay lazy.

        Examples
        --------
        >>> import hexarray as hx
        >>> cells = hx.from_h3(["851fb467fffffff"], [1.5]).hex.to_h3()
        >>> f"{cells.cell_ids.item():x}", cells.cell_ids.attrs
        ('851fb467fffffff', {'grid_name': 'h3', 'level': 5})
        """
        return h3_cells.to_h3(self._image)

    def to_polygons(self) -> Any:
        """The outlines of a mask or of labels, round whole cells. It needs the extra ``geo``.

        Returns
        -------
        geopandas.GeoDataFrame
            A row for each label but 0 in each slice: the batch dims, ``label``, and ``geometry``,
            a valid multipolygon. It is in the image's CRS, and on a globe and on H3 in longitude
            and latitude, which are cut at 180°. A lazy image is read chunk by chunk.

        Examples
        --------
        >>> import hexarray as hx
        >>> regions = hx.from_axial([[1, 1, 0, 7]], spacing=10).hex.to_polygons()
        >>> regions.label.tolist(), regions.area.round().tolist()
        ([1, 7], [173.0, 87.0])
        """
        return outlines.to_polygons(self._image)

    def contours(self, levels: ArrayLike) -> Any:
        """The lines along which the image has given values. It needs the extra ``geo``.

        Values are linear in each triangle of valid centres, so a line ends at a coast.

        Parameters
        ----------
        levels : float or sequence of float
            The values.

        Returns
        -------
        geopandas.GeoDataFrame
            A row for each line: the batch dims, ``level``, and ``geometry``, in the coordinates
            of `to_polygons`. A lazy image is read chunk by chunk.

        Examples
        --------
        >>> import hexarray as hx
        >>> lines = hx.from_axial([[0, 0, 0], [0, 2, 0], [0, 0, 0]]).hex.contours([1])
        >>> lines.level.tolist(), lines.length.round(6).tolist()
        ([1.0], [3.0])
        """
        return contours.contours(self._image, levels)

    def distance(self) -> xr.DataArray:
        """How far each cell of a mask is from the nearest true one, from centre to centre.

        Returns
        -------
        xarray.DataArray
            On a globe, on H3 and with a CRS, km along a great circle, which may pass over gaps;
            else the lattice's units. It keeps the mask's gaps, is infinite in a slice without a
            true cell, and is lazy if the mask is.

        Examples
        --------
        >>> import hexarray as hx
        >>> hx.from_axial([[1, 0, float("nan"), 0]], spacing=10).hex.distance().values
        array([[ 0., 10., nan, 30.]])
        """
        return distance.distance(self._image)

    def to_parent(self, resolution: int, statistic: str = "mean") -> xr.DataArray:
        """An image on H3 at a coarser resolution, by H3's own parents.

        Parameters
        ----------
        resolution : int
            At most the image's own.
        statistic : {"mean", "sum", "count", "min", "max"}
            What to take of each parent's valid descendants, which all weigh the same.

        Returns
        -------
        xarray.DataArray
            An image in the same frame, or a globe, with a gap where no descendant is valid. It is
            lazy if the image is.

        Examples
        --------
        >>> import hexarray as hx
        >>> image = hx.from_h3(["851fb467fffffff", "851fb463fffffff"], [1.5, 2.5])
        >>> image.hex.to_parent(4).hex.to_h3().values
        array([2.])
        """
        return hierarchy.to_parent(self._image, resolution, statistic)

    def to_children(self, resolution: int) -> xr.DataArray:
        """An image on H3 at a finer resolution, in which each cell has its ancestor's value.

        Parameters
        ----------
        resolution : int
            At least the image's own.

        Returns
        -------
        xarray.DataArray
            An image in the same frame, or a globe if the image is one or holds a pentagon. It is
            lazy if the image is; else a result that would not fit in memory is refused.

        Examples
        --------
        >>> import hexarray as hx
        >>> int(hx.from_h3(["851fb467fffffff"], [1.5]).hex.to_children(7).count())
        49
        """
        return hierarchy.to_children(self._image, resolution)

    def to_points(self) -> pd.DataFrame:
        """A table with a row for each valid cell of each slice.

        Returns
        -------
        pandas.DataFrame
            The batch dims; ``x`` and ``y``, or on a globe and on H3 ``lon`` and ``lat``;
            ``cell_id`` where cells have IDs; and the values under the image's name, else ``value``.

        Examples
        --------
        >>> import hexarray as hx
        >>> hx.from_axial([[1, float("nan"), 3]]).hex.to_points()
             x    y  value
        0  0.0  0.0    1.0
        1  2.0  0.0    3.0
        """
        return points.to_points(self._image)
