"""`open_smos`: which passes and which variables make the Dataset."""

from __future__ import annotations

import os
from collections.abc import Iterable
from copy import deepcopy
from difflib import get_close_matches

import numpy as np
import xarray as xr

from hexarray.grids.isea import globe_coords
from hexarray.grids.smos.files import find_files, in_time_order, is_one_file
from hexarray.grids.smos.lazy import many_globes, one_globe
from hexarray.grids.smos.product import Product, Stamp, refusal
from hexarray.grids.smos.records import placement, read_column, read_header
from hexarray.image import DIAMOND

_DIMS = (DIAMOND, "r", "q")
_ORBITS = ("ascending", "descending")
_TIME_ATTRS = {"long_name": "start of the pass (UTC)"}


def open_smos(
    path_or_paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    variables: str | Iterable[str] | None = None,
    orbit: str | None = None,
) -> xr.Dataset:
    """Open SMOS Level 2 soil moisture or ocean salinity on its own grid, with no resampling.

    Parameters
    ----------
    path_or_paths : path, or list of paths
        A product in netCDF, or soil moisture in Earth Explorer form (zip, HDR or DBL). A list, a
        glob or a folder (with its subfolders) gives a dim ``time`` of dask chunks, in time order.
        Only headers are read until values are needed, and a pass given twice counts once.
    variables : str or list of str, optional
        The variables to open. By default, those that all the files have.
    orbit : {"ascending", "descending"}, optional
        Keep only the morning (ascending) or the evening (descending) passes.

    Returns
    -------
    xarray.Dataset
        Globes with the dims ``(diamond, r, q)``, under the product's names, and the coordinates
        ``cell_id``, ``time`` (the start of the pass) and ``ascending``. Measurements, counts and
        probabilities are floats, which keep their true zeros and are NaN without a record or a
        fit. Flag words are unsigned integers, 0 without a record, and ``.hex.flag`` reads them by
        name. Acquisition times are datetimes.

    Raises
    ------
    ValueError
        If a file is truncated, damaged or no Level 2 product, or if product types are mixed.
        The message names the file.

    Examples
    --------
    >>> import hexarray as hx
    >>> day = hx.open_smos(hx.data.smos_passes(), orbit="ascending")
    >>> day["Soil_Moisture"].dims
    ('time', 'diamond', 'r', 'q')
    >>> day["Soil_Moisture"].where(day["RFI_Prob"] < 0.1).mean("time").shape
    (10, 513, 513)
    """
    if orbit is not None and orbit not in _ORBITS:
        raise ValueError(f"orbit must be 'ascending', 'descending' or None, not {orbit!r}")
    products = [read_header(path) for path in find_files(path_or_paths)]
    if is_one_file(path_or_paths):
        return _one_pass(_of_orbit(products, orbit)[0], _names(products, variables))
    products = _of_orbit(in_time_order(products), orbit)
    return _many_passes(products, _names(products, variables))


def _one_pass(product: Product, names: list[str]) -> xr.Dataset:
    stamp = Stamp.of(product.path)
    where = placement(stamp)
    columns = {name: read_column(stamp, name) for name in names}
    globes = {
        name: xr.Variable(_DIMS, one_globe(values, where), deepcopy(attrs))
        for name, (values, attrs) in columns.items()
    }
    coords = globe_coords()
    if product.start is not None:
        coords["time"] = ((), product.start, _TIME_ATTRS)
    if product.ascending is not None:
        coords["ascending"] = product.ascending
    return xr.Dataset(globes, coords, product.header)


def _many_passes(products: list[Product], names: list[str]) -> xr.Dataset:
    stamps = [Stamp.of(product.path) for product in products]
    globes = {}
    for name in names:
        values, attrs = read_column(stamps[0], name)
        passes = many_globes(stamps, name, values.dtype)
        globes[name] = xr.Variable(("time", *_DIMS), passes, deepcopy(attrs))
    coords = globe_coords()
    coords["time"] = ("time", np.array([product.start for product in products]), _TIME_ATTRS)
    if None not in (ascending := [product.ascending for product in products]):
        coords["ascending"] = ("time", ascending)
    shared = {
        key: value
        for key, value in products[0].header.items()
        if all(product.header.get(key) == value for product in products)
    }
    return xr.Dataset(globes, coords, shared)


def _of_orbit(products: list[Product], orbit: str | None) -> list[Product]:
    if orbit is None:
        return products
    for product in products:
        if product.ascending is None:
            raise refusal(product.path, "has no Ascending_Flag to select by: leave out orbit=")
    chosen = [product for product in products if product.ascending == (orbit == "ascending")]
    if not chosen:
        (other,) = set(_ORBITS) - {orbit}
        rest = f" and so are the other {len(products) - 1}," if products[1:] else ""
        raise refusal(
            products[0].path, f"is {other},{rest} so orbit={orbit!r} leaves no pass: leave it out"
        )
    return chosen


def _names(products: list[Product], variables: str | Iterable[str] | None) -> list[str]:
    if variables is None:
        return sorted(set.intersection(*(set(product.variables) for product in products)))
    listed = isinstance(variables, Iterable) and not isinstance(variables, str)
    names: list = list(dict.fromkeys(variables)) if listed else [variables]
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"variables must be a name or a list of names, not {variables!r}")
    for product in products:
        if lacking := [name for name in names if name not in product.variables]:
            spellings = {name.lower(): name for name in product.variables}
            near = [spellings[name] for name in get_close_matches(lacking[0].lower(), spellings)]
            hint = "The nearest names are" if near else "It has"
            raise refusal(
                product.path,
                f"has no variable {lacking[0]!r}. {hint} {', '.join(near or product.variables)}",
            )
    return names
