"""The gradient of an image, per unit of length."""

from __future__ import annotations

from functools import partial

import xarray as xr

from hexarray.grids.centres import unit_vectors
from hexarray.grids.positions import Grid, grid_of
from hexarray.image import as_floats


def gradient(image: xr.DataArray) -> xr.Dataset:
    """The slope of an image at each cell, from the true positions of its valid neighbours.

    The slope is that of the least-squares plane through the cell's value, so it is exact for a
    linear field, at a coast too. Where the valid neighbours lie on one line the cells two steps
    away join in, and where those do not help either the slope is unknown, and NaN.

    Parameters
    ----------
    image : xarray.DataArray
        An image, in memory or lazy. Gaps stay gaps.

    Returns
    -------
    xarray.Dataset
        The images ``x``, ``y`` and ``magnitude``, in the image's units per unit of its lattice.
        On a globe, on H3 and with a CRS in degrees, ``x`` is east and ``y`` is north, per km.

    Examples
    --------
    >>> import hexarray as hx
    >>> x, y = hx.from_axial([[0, 0], [0, 0]], spacing=15).hex.xy()
    >>> hx.gradient(3 * x + 4 * y)["magnitude"].values.round(9)
    array([[5., 5.],
           [5., 5.]])
    """
    from hexarray import engine
    from hexarray.grids import slopes

    engine.Layout.of(image)
    grid = grid_of(image)
    image = image.copy(deep=False, data=as_floats(image.data))
    results = engine.apply(
        partial(slopes.fit_planes, grid.lattice),
        image,
        *(unit_vectors(image) if grid.geographic else ()),
        halo=slopes.HALO,
        dtypes=[image.dtype] * 3,
    )
    ways = ("eastward", "northward") if grid.geographic else ("x", "y")
    names = [*(f"{way} gradient" for way in ways), "gradient magnitude"]
    subject = image.attrs.get("long_name", image.name)
    variables = {}
    for key, name, result in zip(("x", "y", "magnitude"), names, results, strict=True):
        described = {"long_name": name if subject is None else f"{name} of {subject}"}
        variables[key] = (result.dims, result.data, described | _units(image, grid))
    return xr.Dataset(variables, image.drop_vars(variables, errors="ignore").coords, image.attrs)


def _units(image: xr.DataArray, grid: Grid) -> dict[str, str]:
    if "units" not in image.attrs:
        return {}
    length = "km" if grid.geographic else grid.length_units
    return {"units": f"{image.attrs['units']} {length}-1".strip()} if length else {}
