import geopandas
import numpy as np
import pyproj
import pytest
import shapely

import hexarray as hx

KM = 1000.0
SQUARE = shapely.box(-300 * KM, -200 * KM, 400 * KM, 500 * KM)
PLACED = {
    "across 180°": (shapely.box(3100 * KM, -2000 * KM, 3700 * KM, -1600 * KM), 3832),
    "round the north pole": (SQUARE, 3413),
    "round the south pole": (SQUARE, 3031),
    "a ring round a pole": (SQUARE - shapely.Point(0, 0).buffer(100 * KM), 3413),
    "a corner at a pole": (
        shapely.box(-500 * KM, 0, 0, 500 * KM).union(SQUARE.centroid.buffer(KM)),
        3413,
    ),
    "a side through a pole": (shapely.box(-500 * KM, 0, 500 * KM, 500 * KM), 3031),
    "over a whole turn": (shapely.box(-17400 * KM, 0, 17400 * KM, 900 * KM), 6933),
}


@pytest.mark.parametrize("case", PLACED)
def test_polygons_in_degrees_hold_the_same_places(tmp_path, case):
    shape, crs = PLACED[case]
    hx.write(geopandas.GeoSeries([shape, None], crs=crs), tmp_path / "shape.geojson")
    written, missing = hx.read(tmp_path / "shape.geojson").geometry
    assert written.is_valid
    assert missing is None
    rng = np.random.default_rng(0)
    lon = rng.uniform(-180, 180, 20_000)
    lat = rng.uniform(written.bounds[1] - 3, written.bounds[3] + 3, lon.size).clip(-89.99, 89.99)
    x, y = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(lon, lat)
    clear = shapely.distance(shape.boundary, shapely.points(x, y)) > 5 * KM
    inside = shapely.contains_xy(shape, x, y)[clear]
    assert 0 < inside.mean() < 1
    assert (shapely.contains_xy(written, lon, lat)[clear] == inside).all()


@pytest.mark.parametrize(("name", "crs"), [("line.geojson", None), ("line.parquet", 4326)])
def test_a_line_is_cut_at_180_degrees(tmp_path, name, crs):
    line = shapely.LineString([(3100 * KM, 0), (3700 * KM, 0)])
    hx.write(geopandas.GeoSeries([line], crs=3832), tmp_path / name, crs=crs)
    (written,) = hx.read(tmp_path / name).geometry
    assert len(written.geoms) == 2
    assert written.length == pytest.approx(600 / 111.32, rel=1e-3)
