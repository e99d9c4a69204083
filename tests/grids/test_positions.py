import dask.array as da
import h3.api.basic_int as h3
import numpy as np
import pyproj
import pytest

import hexarray as hx
from hexarray.grids.isea import unit_vectors
from hexarray.grids.positions import grid_of
from tests.grids.samples import disk, globe, patch, plane
from tests.support import no_compute


@pytest.mark.parametrize("make", [plane, globe, patch])
def test_locate_inverts_position(make):
    image = make()
    grid, diamond = grid_of(image), 3 if "diamond" in image.dims else 0
    shares = np.random.default_rng(0).uniform(0.1, 0.9, (2, 50))
    q, r = (
        image[dim].values[0] + image.sizes[dim] * at for dim, at in zip("qr", shares, strict=True)
    )
    found = grid.locate(*grid.position(diamond, q, r))
    np.testing.assert_allclose(found, [np.full(50, diamond), q, r], atol=0.02)
    assert grid.nearest(np.nan, 0)[0] == grid.locate(0, np.nan)[0] == -1


def test_h3_centres_and_corners_are_those_of_h3():
    image, cells = patch(), disk()
    r, q = np.argwhere(image.values == 0)[0]
    lon, lat = image.hex.lonlat()
    assert (lat[r, q].item(), lon[r, q].item()) == pytest.approx(h3.cell_to_latlng(cells[0]))
    corners = unit_vectors(*grid_of(image).corners(0, image.q.values[q], image.r.values[r]))
    truth = unit_vectors(*np.transpose(h3.cell_to_boundary(cells[0]))[::-1])
    metres = 6371e3 * np.linalg.norm(corners[:, None] - truth[..., None], axis=0)
    assert metres.min(axis=1).max() < 5


def test_centres_are_images_without_batch_dims():
    image = plane((3, 4), spacing=2, origin=(5, 6)).expand_dims(time=[1, 2]).transpose("q", ...)
    x, y = (image * np.nan).hex.xy()
    assert x.dims == ("q", "r")
    assert x.hex.lattice == image.hex.lattice
    assert (x.sel(q=3, r=2), y.sel(q=3, r=2)) == (13, pytest.approx(6 + 2 * np.sqrt(3)))


def test_lonlat_from_a_crs():
    image = plane(spacing=5e4, origin=(-1e6, -6e5), crs="EPSG:3413")
    np.testing.assert_allclose(
        pyproj.Proj("EPSG:3413")(*image.hex.lonlat()), image.hex.xy(), atol=1e-3
    )
    with pytest.raises(ValueError, match="no CRS"):
        plane().hex.lonlat()


def test_a_globe_has_a_position_for_each_cell_and_no_more():
    lon, lat = globe(8).hex.lonlat()
    assert lon.count() == lat.count() == 642
    assert lat.sel(diamond=0, q=-8, r=0) == pytest.approx(58.28252559)
    np.testing.assert_array_equal(globe(8).sel(diamond=3).hex.lonlat()[0], lon.sel(diamond=3))
    with pytest.raises(ValueError, match="lost its coordinate 'diamond'"):
        globe(8).sel(diamond=3, drop=True).hex.lonlat()


def test_centres_of_a_huge_image_are_lazy():
    with no_compute():
        x, _ = hx.from_axial(da.zeros((10**5, 10**5), chunks=(500, 2000))).hex.xy()
    assert float(x[70_000, 90_001]) == 125_001
