import geopandas
import h3.api.basic_int as h3
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import hexarray as hx
from hexarray.engine import passes
from hexarray.grids.globes import globe
from tests.grids.samples import disk, patch, plane
from tests.grids.scenes import random_globe
from tests.support import no_compute

RANDOM = np.random.default_rng(0).random((3, 2000))


@pytest.mark.parametrize("statistic", ["mean", "sum", "count", "min", "max", "median", "std"])
def test_points_fall_in_the_cells_that_h3_names(statistic):
    lon, lat = 1 + 3 * RANDOM[0], 47.5 + 3 * RANDOM[1]
    values = pd.Series(np.where(RANDOM[2] < 0.1, np.nan, RANDOM[2]), name="depth")
    groups = values.groupby(np.array([*map(h3.latlng_to_cell, lat, lon, [5] * len(lon))]))
    empty = 0 if statistic in ("sum", "count") else np.nan
    expected = groups.agg(statistic).reindex(disk(), fill_value=empty)
    result = hx.bin_points(lon, lat, values, like=patch(), statistic=statistic)
    np.testing.assert_allclose(result, hx.from_h3(disk(), expected.to_numpy()))
    assert result.name == ("count" if statistic == "count" else "depth")


@pytest.mark.parametrize("held", [0, 2**22])
def test_counts_on_a_globe(held, monkeypatch):
    monkeypatch.setattr(passes, "SMALL_SLICE", held)
    lon, lat = np.append(360 * RANDOM[0], np.nan), np.append(180 * RANDOM[1] - 90, 0)
    with no_compute():
        lazy = hx.bin_points(lon, lat, like=globe("H3", 1).chunk(r=5, q=7))
    counts, cells = lazy.compute(), pd.Series(map(h3.latlng_to_cell, lat[:-1], lon, [1] * 2000))
    assert (counts.count(), counts.sum()) == (842, 2000)
    places = np.transpose([h3.cell_to_latlng(cell)[::-1] for cell in cells])
    np.testing.assert_array_equal(counts.hex.at(*places), cells.map(cells.value_counts()))


def test_batch_dims_of_the_values_and_of_like():
    like = hx.from_axial([[[0, np.nan, np.nan]], [[np.nan, 0, np.nan]]])
    table = pd.DataFrame({"salt": [1, 3, 5, 7], "heat": [2, np.nan, 6, 8]})
    result = hx.bin_points([0, 0, 1, 2], [0] * 4, table, like=like)
    assert result.dims == ("column", "r", "q")
    np.testing.assert_array_equal(result.sel(column="heat"), [[2, 6, np.nan]])
    np.testing.assert_array_equal(hx.bin_points([], [], like=like), [[0, 0, np.nan]])


def test_refusals_of_bin_points():
    for arguments, options, message in [
        (([1], [1]), {"statistic": "mode"}, "one of"),
        (([1], [1]), {"statistic": "max"}, "needs values"),
        (([1], [1, 2]), {}, "one shape"),
        (([2], [49], [1, 2]), {}, "one value for each"),
        (([2], [49], [np.inf]), {}, "infinite"),
        (([48], [120]), {}, "latitude"),
    ]:
        with pytest.raises(ValueError, match=message):
            hx.bin_points(*arguments, like=patch(), **options)
    with pytest.warns(UserWarning, match="longitude and latitude, in that order"):
        hx.bin_points([48.86], [2.35], like=patch())


def test_zones_are_those_of_shapely():
    image = plane((150, 140), spacing=100, origin=(4e5, 5e6), crs=32631).expand_dims(time=2)
    ring = shapely.Point(4.1e5, 5.006e6).buffer(5000) - shapely.Point(4.1e5, 5.006e6).buffer(2001)
    shapes = [ring, None, shapely.box(0, 0, 1, 1), shapely.box(4.0501e5, 4e6, 4.2001e5, 5.00701e6)]
    x, y = (part.values for part in image.hex.xy())
    expected = np.select([shapely.contains_xy(shapes[at], x, y) for at in (0, 3)], [1, 4])
    table = geopandas.GeoDataFrame(geometry=shapes, crs=32631, index=list("abcd"))
    for given in shapes, table, table.geometry, table.__geo_interface__:
        np.testing.assert_array_equal(hx.from_polygons(given, like=image), expected)
    moved = hx.from_polygons(table[:1].to_crs(4326), like=image)
    assert (moved != (expected == 1)).sum() < 3
    means = image.groupby(hx.from_polygons(table, like=image)).mean()
    np.testing.assert_allclose(means.sel(zone=4), image.values[0][expected == 4].mean())


@pytest.mark.parametrize("grid", [("ISEA4H", 3), ("H3", 1)])
def test_polygons_give_their_labels_back(grid):
    image = random_globe(*grid)
    labels = np.floor(3 * image)
    zones = hx.from_polygons(labels.hex.to_polygons(), like=image)
    xr.testing.assert_equal(zones, labels.fillna(0))


def test_refusals_of_from_polygons():
    with pytest.raises(ValueError, match="shape number 2: a Point encloses no area"):
        hx.from_polygons([shapely.box(0, 0, 1, 1), shapely.Point(0, 0)], like=plane())
    with pytest.raises(TypeError, match="read_file"):
        hx.from_polygons("countries.geojson", like=plane())
