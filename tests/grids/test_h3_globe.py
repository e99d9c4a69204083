"""The whole of H3 as a globe, against the package h3."""

from functools import cache

import h3.api.basic_int as h3
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hexarray as hx
import hexarray_skimage as ski
from hexarray.engine.sparse import occupied_blocks
from hexarray.grids.h3 import neighbours
from hexarray.grids.positions import grid_of
from hexarray.grids.projections import unit_vectors
from tests.grids.samples import disk, patch, world
from tests.support import no_compute

WORLDS = [(resolution, None) for resolution in range(5)]
PENTAGONS = [(resolution, number) for resolution in (9, 15) for number in range(12)]


@cache
def sample(resolution, pentagon):
    """Random values by cell: on the world, or round a pentagon."""
    if pentagon is None:
        cells = world(resolution)
    else:
        cells = sorted(h3.grid_disk(h3.get_pentagons(resolution)[pentagon], 9))
    values = pd.Series(np.random.default_rng(0).random(len(cells)), cells)
    return values, hx.from_h3(values)


def by_cell(image):
    table = image.rename("value").hex.to_points()
    return table.set_index(table["cell_id"].astype(np.int64).rename(None)).sort_index()


@pytest.mark.parametrize("where", WORLDS + PENTAGONS, ids=str)
def test_centres_and_areas(where):
    values, image = sample(*where)
    table, cells = by_cell(image), values.index.tolist()
    assert table.index.tolist() == cells
    np.testing.assert_array_equal(table["value"], values)
    lat, lon = np.transpose([*map(h3.cell_to_latlng, cells)])
    apart = unit_vectors(table["lon"], table["lat"]) - unit_vectors(lon, lat)
    assert abs(apart).max() < 1e-12
    grid = grid_of(image)
    areas = grid.areas(*grid.nearest(lon, lat))
    np.testing.assert_allclose(areas, [*map(h3.cell_area, cells)], rtol=1e-6)


@pytest.mark.parametrize("where", WORLDS + PENTAGONS, ids=str)
def test_neighbours_also_as_a_filter_sees_them(where):
    values, image = sample(*where)
    cells = values.index.to_numpy()
    around = np.array([[*h3.grid_ring(cell, 1), 0][:6] for cell in cells.tolist()])
    np.testing.assert_array_equal(np.sort(neighbours(cells, where[0]).T), np.sort(around))
    theirs = values.reindex(around.ravel()).to_numpy().reshape(-1, 6)
    found = by_cell(ski.morphology.dilation(image))["value"]
    np.testing.assert_array_equal(found, np.fmax(np.fmax.reduce(theirs, axis=1), values))


@pytest.mark.parametrize("where", WORLDS[1:] + PENTAGONS, ids=str)
def test_parents(where):
    values, image = sample(*where)
    coarser = max(where[0] - 1 - where[0] % 2, 0)
    expected = values.groupby([h3.cell_to_parent(cell, coarser) for cell in values.index]).sum()
    found = by_cell(image.hex.to_parent(coarser, "sum"))["value"]
    pd.testing.assert_series_equal(found, expected, check_names=False, rtol=1e-12)


@pytest.mark.parametrize("resolution", [0, 1, 6, 11, 15])
def test_any_position_is_in_the_cell_that_h3_names(resolution):
    rng, grid = np.random.default_rng(resolution), grid_of(hx.globe("H3", resolution))
    lon, lat = rng.uniform(-180, 180, 3000), np.degrees(np.arcsin(rng.uniform(-1, 1, 3000)))
    cells = [h3.latlng_to_cell(y, x, resolution) for x, y in zip(lon, lat, strict=True)]
    assert grid.cell_ids(*grid.nearest(lon, lat)).tolist() == cells
    back = grid.position(*grid.locate(lon, lat))
    np.testing.assert_allclose(unit_vectors(*back), unit_vectors(lon, lat), atol=1e-13)


def test_corners_are_those_of_h3_and_a_pentagon_has_five():
    values, image = sample(2, None)
    grid, cells = grid_of(image), [*h3.get_pentagons(2), *values.index[::50]]
    lat, lon = np.transpose([*map(h3.cell_to_latlng, cells)])
    corners = unit_vectors(*grid.corners(*grid.nearest(lon, lat)))
    for cell, own in zip(cells, corners.transpose(1, 0, 2), strict=True):
        truth = unit_vectors(*np.transpose(h3.cell_to_boundary(cell))[::-1])
        apart = np.linalg.norm(own[:, None] - truth[..., None], axis=0)
        assert max(apart.min(axis=0).max(), apart.min(axis=1).max()) < 1e-9


def test_the_world_is_the_globe_of_that_name():
    values, image = sample(2, None)
    xr.testing.assert_identical((image * 0).astype("f4"), hx.globe("H3", 2).compute())
    lon, lat = image.hex.lonlat()
    np.testing.assert_array_equal(image.hex.at(lon, lat), image)
    areas = image.hex.area()
    assert areas.attrs["units"] == "km2"
    np.testing.assert_allclose(areas.hex.to_h3(), [*map(h3.cell_area, values.index)], rtol=1e-9)


def test_the_levels_of_a_sqrt7_bank_are_the_coarser_globes():
    values, image = sample(3, None)
    for level in (1, 2, 3):
        approx = hx.wavedec(image, "sqrt7-haar", level=level)[f"level_{level}"]["approx"]
        coarser = hx.globe("H3", 3 - level)
        assert approx.hex.lattice == coarser.hex.lattice
        assert int((approx + coarser).count()) == len(world(3 - level))
        assert grid_of(approx + coarser) == grid_of(coarser)
        families = values.groupby([h3.cell_to_parent(cell, 3 - level) for cell in values.index])
        parents, hexagons = approx.hex.to_h3(), (families.count() == 7**level).to_numpy()
        assert parents["cell_ids"].values.tolist() == world(3 - level)
        np.testing.assert_allclose(parents[hexagons], families.mean()[hexagons])


def test_the_gradient_of_latitude_points_north():
    lat = hx.globe("H3", 3).compute().hex.lonlat()[1]
    slopes = hx.gradient(lat).where(abs(lat) < 70)
    assert abs(111.195 * slopes["y"] - 1).max() < 0.01
    assert abs(111.195 * slopes["x"]).max() < 0.01


def test_islands_get_only_their_diamonds_and_like_gives_more():
    cells = [*disk(2, 48, 3, 2), *disk(150, -30, 3, 2)]
    image = hx.from_h3(cells, np.arange(38.0))
    assert image.notnull().any(["r", "q"]).values.tolist() == [True] * 3
    assert image.chunks is None
    whole = hx.from_h3(cells[:19], np.arange(19.0), like=hx.globe("H3", 3))
    assert whole.shape == hx.globe("H3", 3).shape
    assert (whole - image).hex.to_h3().values.tolist() == [0] * 19
    assert hx.from_h3(cells[:1], [1], like=image).shape == image.shape
    assert hx.from_h3(cells, np.ones(38), like=hx.globe("H3", 1)).shape == whole.shape
    with pytest.raises(ValueError, match=r"like=hexarray.globe\('H3', 3\)"):
        hx.from_h3(cells, np.ones(38), like=patch())
    with pytest.raises(ValueError, match="not on H3"):
        hx.from_h3(cells, np.ones(38), like=hx.globe("SMOS"))


def test_lazy_values_with_a_batch_stay_lazy():
    listed = sample(1, None)[1].hex.to_h3().expand_dims(time=[1, 2, 3]).cumsum("time")
    with no_compute():
        lazy = hx.from_h3(listed.copy(data=listed.chunk(time=2, cells=100).data))
    xr.testing.assert_identical(lazy.compute(), hx.from_h3(listed))
    xr.testing.assert_identical(lazy.transpose("q", ...).hex.to_h3().compute(), listed)


def test_nothing_visits_the_empty_chunks_of_the_finest_globe():
    values, image = sample(15, 5)
    assert image.data.npartitions > 10**7
    lat, lon = h3.cell_to_latlng(centre := h3.get_pentagons(15)[5])
    listed = image.hex.to_h3()
    np.testing.assert_array_equal(listed, values)
    assert float(image.hex.at(lon, lat)) == values[centre]
    assert float(image.hex.at(lon, lat, method="linear")) == pytest.approx(values[centre], abs=1e-6)
    assert float(image.hex.area().hex.at(lon, lat)) == pytest.approx(h3.cell_area(centre))
    assert float(image.hex.lonlat()[1].hex.at(lon, lat)) == pytest.approx(lat)
    north = by_cell(image.hex.clip((lon - 0.1, lat + 1e-7, lon + 0.1, lat + 0.1)))
    table = by_cell(image)
    pd.testing.assert_frame_equal(north, table[table["lat"] > lat + 1e-7])
    slopes = hx.gradient(hx.from_h3(table["lat"]))["y"]
    np.testing.assert_allclose(111.195 * by_cell(slopes)["value"], 1, rtol=1e-4)


@pytest.mark.parametrize("pentagon", [None, 3])
def test_a_small_region_of_a_fine_globe(pentagon):
    lat, lon = (48.86, 2.35) if pentagon is None else h3.cell_to_latlng(h3.get_pentagons(0)[3])
    west, south, east, north = box = lon - 1e-3, lat - 1e-3, lon + 1e-3, lat + 1e-3
    with no_compute():
        part = hx.globe("H3", 12).hex.clip(box)
    assert part.data.npartitions < 5 or len(occupied_blocks(part.data)) < 20
    centres = {cell: h3.cell_to_latlng(cell) for cell in disk(lon, lat, 12, 20)}
    inside = [cell for cell, (y, x) in centres.items() if west < x < east and south < y < north]
    assert by_cell(part).index.tolist() == sorted(inside)


def test_smos_by_name_lines_up_with_its_products():
    smos = hx.globe("SMOS")
    moisture = hx.open_smos(hx.data.smos_passes()).isel(time=0, drop=True)["Soil_Moisture"]
    assert smos.coords.identical(moisture.drop_vars("ascending", errors="ignore").coords)
    np.testing.assert_array_equal(smos == 0, smos["cell_id"] > 0)
    xr.testing.assert_identical(hx.globe("ISEA4H", 9), smos)
    areas = hx.globe("ISEA4H", 2).hex.area()
    assert float(areas.sum()) == pytest.approx(4 * np.pi * 6371.007**2)
    assert int((areas < 0.9 * areas.max()).sum()) == 12


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        (("healpix", 3), ValueError, "'SMOS', 'ISEA4H' or 'H3'"),
        (("H3",), ValueError, "0 to 15"),
        (("H3", 16), ValueError, "0 to 15"),
        (("ISEA4H", -1), ValueError, "0 to 23"),
        (("H3", 2.0), TypeError, "whole number"),
        (("SMOS", 5), ValueError, "ISEA4H"),
    ],
)
def test_unknown_globes(arguments, error, message):
    with pytest.raises(error, match=message):
        hx.globe(*arguments)
