"""Small images on each kind of grid."""

import h3.api.basic_int as h3
import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.grids import isea


def globe(size=16):
    """A globe whose cells have distinct values."""
    coords = isea.globe_coords(size)
    values = np.arange(10.0 * (size + 1) ** 2).reshape(10, size + 1, size + 1)
    image = xr.DataArray(values, coords, ("diamond", "r", "q"), name="field")
    return image.where(image.hex.lonlat()[0].notnull())


def disk(lon=2.35, lat=48.86, resolution=5, rings=8):
    """The H3 cells round a place, shuffled."""
    cells = h3.grid_disk(h3.latlng_to_cell(lat, lon, resolution), rings)
    return np.random.default_rng(0).permutation(cells).tolist()


def patch(**where):
    """An image on H3 whose cells have distinct values."""
    cells = disk(**where)
    return hx.from_h3(cells, np.arange(len(cells))).rename("field")


def plane(shape=(30, 40), **lattice):
    """An image whose cells have distinct values."""
    return hx.from_axial(np.arange(np.prod(shape)).reshape(shape), **lattice).rename("field")


def world(resolution):
    """All H3 cells, in order."""
    return sorted(h3.uncompact_cells(h3.get_res0_cells(), resolution))
