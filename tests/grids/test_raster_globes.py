import pickle
import subprocess
import sys

import h3
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hexarray as hx
from hexarray.engine.graph import readable_array
from hexarray.engine.sparse import occupied_blocks
from tests.grids.test_raster import error_of_map, error_on_earth, on_sphere, raster, world
from tests.support import no_compute


def field(grid="H3", resolution=2):
    lon, lat = hx.globe(grid, resolution).compute().hex.lonlat()
    return lon.copy(data=on_sphere(lon.values, lat.values)).drop_attrs(deep=False).rename("field")


def round_pentagon(resolution=11, rings=55):
    cells = h3.grid_disk(h3.get_pentagons(resolution)[3], rings)
    lat, lon = np.array([*map(h3.cell_to_latlng, cells)]).T
    return hx.from_h3(cells, lat), lon, lat


@pytest.mark.parametrize(("grid", "resolution"), [("H3", 2), ("H3", 3), ("ISEA4H", 5)])
def test_a_raster_goes_on_any_globe_lazily_and_comes_back(grid, resolution):
    like = hx.globe(grid, resolution)
    with no_compute():
        image = hx.from_raster(world(3), like=like)
        back = image.hex.to_raster(world(3))
    assert image.chunks == like.chunks
    image, back = image.compute(), back.compute()
    np.testing.assert_array_equal(image.notnull(), like.notnull())
    assert error_on_earth(image) < 0.015
    assert back.notnull().all()
    assert error_of_map(back) < 0.03


def test_the_nearest_cell_is_the_one_that_h3_names():
    image = field()
    pixels = image.hex.to_raster(resolution=5, method="nearest")
    cells = [h3.latlng_to_cell(y, x, 2) for y in pixels.lat.values for x in pixels.lon.values]
    expected = on_sphere(*np.array([*map(h3.cell_to_latlng, cells)]).T[::-1])
    np.testing.assert_allclose(pixels.values.ravel(), expected, atol=1e-9)


@pytest.mark.parametrize("latitudes", [np.arange(-85, 90, 10), np.arange(-80, 90, 10)])
def test_noise_has_no_seam_at_a_pole_or_at_180(latitudes):
    noise = np.random.default_rng(0).random((len(latitudes), 36))
    given = raster(lambda x, y: noise, np.arange(-175, 180, 10), latitudes, ("lat", "lon"))
    image = hx.from_raster(given, like=hx.globe("H3", 3)).compute()
    assert image.count() == 2 + 120 * 7**3
    for side, ring in ((-1, noise[0]), (1, noise[-1])):
        near = image.hex.at(np.arange(0, 360, 10), side * 89.7)
        assert abs(near - ring.mean()).max() < 0.1
    west, east = (image.hex.at(lon, np.arange(-60, 60)) for lon in (179.5, -179.5))
    assert np.abs(west.values - east.values).max() < 0.2


@pytest.mark.parametrize("step", [2.0, 2.5, 5.0])
@pytest.mark.parametrize("like", [None, field("ISEA4H", 5)])
def test_rows_on_the_poles_come_back(step, like):
    given = raster(on_sphere, np.arange(0, 360, step), np.arange(-90, 91, step), ("lat", "lon"))
    back = hx.from_raster(given, like=like).hex.to_raster(given)
    assert back.notnull().all()
    assert error_of_map(back) < 0.2


@settings(max_examples=6)
@given(
    globe=st.sampled_from([("H3", 2), ("ISEA4H", 5)]),
    chunks=st.tuples(st.integers(12, 30), st.integers(12, 30)),
    resolution=st.floats(2, 15),
    method=st.sampled_from(["linear", "nearest", "mean", "count"]),
)
def test_any_chunking_of_a_globe(globe, chunks, resolution, method):
    image = field(*globe)
    noise = np.random.default_rng(0).random(image.shape)
    image = (image + noise).where(noise > 0.2)
    lazy = image.chunk(diamond=3, r=chunks[0], q=chunks[1])
    with no_compute():
        pixels = lazy.hex.to_raster(resolution=resolution, method=method)
    expected = image.hex.to_raster(resolution=resolution, method=method)
    np.testing.assert_allclose(pixels, expected, atol=1e-11)


@pytest.mark.parametrize("method", ["linear", "mean"])
def test_a_small_map_reads_little_of_a_globe(method):
    image, read = field("ISEA4H", 7), []

    def reader(index):
        read.append(image.values[index].size)
        return image.values[index]

    lazy = image.copy(data=readable_array(reader, "watched", image.chunk(32).chunks, float))
    options = {"resolution": 0.5, "bounds": (5, 50, 15, 60), "method": method}
    xr.testing.assert_allclose(
        lazy.hex.to_raster(**options).compute(), image.hex.to_raster(**options)
    )
    assert sum(read) < image.size / 3


@pytest.mark.parametrize("method", ["linear", "mean"])
def test_the_graphs_can_travel_to_workers(method):
    image = hx.from_raster(world(6).chunk(20), like=hx.globe("H3", 1))
    for source in (image, hx.globe("H3", 1)):
        pixels = source.hex.to_raster(resolution=20, method=method)
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(pixels)), pixels)


def test_a_regional_raster_fills_few_chunks_of_a_fine_globe():
    given = raster(on_sphere, np.arange(2, 2.5, 0.01), np.arange(48, 48.5, 0.01), ("lat", "lon"))
    image = hx.from_raster(given, like=hx.globe("H3", 9))
    blocks = occupied_blocks(image.data)
    assert 0 < len(blocks) <= 12 < image.data.npartitions / 100
    assert float(image.hex.at(2.2, 48.2)) == pytest.approx(on_sphere(2.2, 48.2), abs=1e-4)


@pytest.mark.parametrize("method", ["linear", "nearest", "mean"])
def test_fine_cells_round_a_pentagon_are_framed_and_whole(method):
    image, lon, lat = round_pentagon()
    pixels = image.hex.to_raster(method=method).compute()
    assert pixels.rio.bounds() == pytest.approx(
        (lon.min(), lat.min(), lon.max(), lat.max()), abs=1e-3
    )
    assert abs(pixels - pixels.lat).max() < 4e-4
    assert pixels.sel(lon=lon[0], lat=lat[0], method="nearest").notnull()
    assert pixels.count() > 0.65 * pixels.size


@pytest.mark.parametrize("lazy", [False, True])
def test_a_clipped_globe_does_not_span_the_world(lazy):
    part = hx.globe("SMOS").hex.clip((112, -44, 155, -10))
    pixels = (part if lazy else part.compute()).hex.to_raster(resolution=1)
    assert pixels.rio.bounds() == pytest.approx((112, -44, 155, -10), abs=2)


@pytest.mark.skipif(sys.platform != "linux", reason="needs ulimit")
def test_an_absurd_lazy_raster_is_refused_under_a_cap():
    script = """
import resource, numpy as np, hexarray as hx
resource.setrlimit(resource.RLIMIT_AS, (4 * 2**30,) * 2)
image = hx.from_axial(np.ones((50, 60))).chunk(20)
for resolution in 1e-5, 3e-5:
    for method in "linear", "mean":
        try:
            image.hex.to_raster(resolution=resolution, method=method)
        except ValueError as error:
            print(error)
"""
    said = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert said.stdout.count("give a larger resolution") == 4
