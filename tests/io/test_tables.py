import gzip
import tracemalloc
from pathlib import Path

import geopandas as gpd
import h3
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pyproj
import pytest
import xarray as xr
import xdggs

import hexarray as hx

CELLS = sorted(h3.grid_disk(h3.latlng_to_cell(48, 2, 7), 1))
NUMBERS = [int(cell, 16) for cell in CELLS]
TABLE = pd.DataFrame({"h3": CELLS, "v": np.arange(7.0)})


def by_cell(image):
    cells = image.hex.to_h3()
    return dict(
        zip(map("{:x}".format, cells.cell_ids.values), cells.values.T.tolist(), strict=True)
    )


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE.set_index("h3"),
        TABLE.set_index("h3").rename_axis(None)[::-1],
        TABLE.set_index("h3")["v"],
        TABLE.assign(h3=np.array(NUMBERS, np.uint64)),
        TABLE.astype({"h3": "category", "v": "Int64"}),
        TABLE.assign(parent=[h3.cell_to_parent(cell, 3) for cell in CELLS], note="dry"),
    ],
)
def test_frames_of_h3_cells(table):
    dataset = hx.from_table(table)
    assert list(dataset) == ["v"]
    assert by_cell(dataset["v"]) == dict(zip(CELLS, range(7), strict=True))


def test_smos_ids_with_times(passes):
    product = hx.open_smos(passes)["Soil_Moisture"]
    table = product.hex.to_points().rename(columns={"time": "when", "cell_id": "point"})
    found = hx.from_table(table.sample(frac=1, random_state=0), cell="point", time="when")
    xr.testing.assert_equal(
        found["Soil_Moisture"].reset_coords(drop=True), product.reset_coords(drop=True)
    )


def test_fill_is_for_valid_cells_that_have_no_row():
    like = hx.from_h3(CELLS, [1, 1, 1, 1, 1, 1, np.nan])
    found = hx.from_table(TABLE[:3].assign(v=[5, np.nan, 7]), like=like, fill=0)["v"]
    assert by_cell(found) == {CELLS[0]: 5, CELLS[2]: 7, CELLS[3]: 0, CELLS[4]: 0, CELLS[5]: 0}
    with pytest.raises(ValueError, match="give like= too"):
        hx.from_table(TABLE, fill=0)


def test_errors_name_arguments_in_python_and_flags_in_the_command(refused):
    TABLE.rename(columns={"h3": "a"}).assign(a=range(7), w=1).to_csv("in.csv", index=False)
    with pytest.raises(ValueError, match=r"with cell=, or with x= and y=$"):
        hx.read("in.csv")
    assert "with --cell-column, or with --x-column and --y-column\n" in refused("info in.csv")
    Path("in.csv").write_text(f"h3;v\n{CELLS[0]};1.234\n")
    with pytest.raises(ValueError, match=r"decimal='\.' or decimal=','"):
        hx.read("in.csv")
    assert "--decimal point or --decimal comma" in refused("info in.csv")


def test_a_class_named_average_is_no_total(image):
    TABLE.assign(rating=["High"] * 6 + ["Average"])[["rating", "h3", "v"]].to_csv("in.csv")
    assert hx.read("in.csv")["v"].count() == 7
    points = image[:2, :3].hex.to_points()
    points.insert(0, "rating", ["High"] * 5 + ["Average"])
    assert hx.from_table(points)["height"].count() == 6
    points.loc[6] = ["Total", *points.sum(numeric_only=True)]
    with pytest.warns(UserWarning, match="left out as a summary"):
        assert hx.from_table(points)["height"].count() == 6


@pytest.mark.parametrize(("lon_0", "lat_0"), [(-123.3, 44.6), (180, -50)])
def test_longitudes_and_latitudes_of_centres(run, lon_0, lat_0):
    q, r = np.mgrid[-3:4, -3:4].reshape(2, -1)
    local = pyproj.Proj(proj="laea", lon_0=lon_0, lat_0=lat_0)
    lon, lat = local(480 * (q + r / 2), 480 * r * 3**0.5 / 2, inverse=True)
    pd.DataFrame({"lon": lon, "lat": lat, "v": np.arange(49), "w": 1}).to_csv("in.csv")
    assert hx.read("in.csv")["v"].hex.at(lon, lat).values.tolist() == [*range(49)]
    run("convert in.csv -o out.csv")
    found = pd.read_csv("out.csv").sort_values("v")
    np.testing.assert_allclose((found["lon"] - lon + 180) % 360, 180, atol=1e-5, rtol=0)
    np.testing.assert_allclose(found["lat"], lat, atol=1e-5, rtol=0)
    assert hx.read("out.csv")["v"].count() == 49


def test_a_partitioned_folder_and_a_compressed_table():
    days = pd.concat([TABLE.assign(date=f"2024-01-0{day}", v=day) for day in (1, 2)])
    days.to_parquet("folder", partition_cols=["date"], index=False)
    Path("folder/_SUCCESS").touch()
    days.to_csv("in.csv.gz", index=False)
    for name in ("folder", "in.csv.gz"):
        found = hx.read(name, variable="v")
        assert found.time.dt.day.values.tolist() == [1, 2]
        assert by_cell(found) == {cell: [1, 2] for cell in CELLS}
    hx.write(found, "out.csv.gz")
    assert gzip.decompress(Path("out.csv.gz").read_bytes()).count(b"\n") == 15
    Path("in.csv.gz").write_bytes(Path("in.csv.gz").read_bytes()[:-9])
    with pytest.raises(ValueError, match="truncated or damaged"):
        hx.read("in.csv.gz")


@pytest.mark.parametrize(
    "ids", [CELLS, [cell.upper() for cell in CELLS], np.array(NUMBERS, np.int64)]
)
def test_parquet_joins_back_on_its_input(run, ids):
    given = pd.DataFrame({"hex_id": ids, "town": list("abcdefg"), "v": np.arange(7.0)})
    given.to_parquet("in.parquet")
    run("denoise in.parquet --sigma 0 -o out.parquet")
    found = pq.read_table("out.parquet").to_pandas()
    assert (found["hex_id"].dtype, found["cell_id"].dtype) == (given["hex_id"].dtype, np.uint64)
    joined = given.merge(found, on=["hex_id", "town"])
    np.testing.assert_allclose(joined["v_y"], range(7), atol=1e-9)
    assert list(hx.read("out.parquet")) == ["v"]


@pytest.mark.parametrize(("alone", "name"), [(False, "v_cells"), (True, "v")])
def test_xdggs_opens_netcdf_of_h3_cells(alone, name):
    hx.write(hx.from_table(TABLE), "out.nc", xdggs=alone)
    with xr.open_dataset("out.nc") as file:
        lat, lon = h3.cell_to_latlng(CELLS[4])
        assert xdggs.decode(file).dggs.sel_latlon([lat], [lon])[name].item() == 4
    assert list(hx.read("out.nc")) == ["v"]


@pytest.mark.parametrize("convention", ["xdggs", "cf", "zarr"])
def test_each_convention_of_xdggs(convention):
    ids = ("cells", np.array(NUMBERS, np.uint64), {"grid_name": "h3", "level": 7})
    cells = xr.Dataset({"v": ("cells", np.arange(7.0)), "w": ("cells", np.ones(7))})
    encoded = xdggs.decode(cells.assign_coords(cell_ids=ids)).dggs.encode(convention)
    encoded.to_zarr("in.zarr", consolidated=False)
    if convention != "zarr":
        encoded.to_netcdf("in.nc")
    for name in Path().glob("in.*"):
        found = hx.read(name)
        assert sorted(found) == ["v", "w"]
        assert by_cell(found["v"]) == dict(zip(CELLS, range(7), strict=True))


def test_batches_change_no_answer(monkeypatch, days):
    hx.write(days.rename("v"), "in.csv")
    expected = hx.read("in.csv")
    lines = Path("in.csv").read_text().splitlines()
    lines[900:900] = ["", "# checked", lines[0]]
    Path("in.csv").write_text("\n".join([*lines, "Total,,,12"]))
    monkeypatch.setattr("hexarray.io.tables.text._BATCH_FIELDS", 2000)
    xr.testing.assert_equal(hx.read("in.csv"), expected)
    lines[1999] += "mm"
    Path("in.csv").write_text("\n".join(lines))
    with pytest.raises(ValueError, match=r"line 2000 has '.*mm'"):
        hx.read("in.csv")


@pytest.mark.parametrize("spell", ["{:x}", "{:X}", "{:d}", '"{:x}"', "0x{:x}"])
@pytest.mark.parametrize(("separator", "mark"), [",.", ";,", " ."])
def test_plain_batches_are_read_as_careful_ones(monkeypatch, spell, separator, mark):
    entries = ["0.30000000000000004", "-7", "NA", "1.5E-3", "+2.5", "n/a", "9007199254740993"]
    rows = [[spell.format(cell), entry] for cell, entry in zip(NUMBERS, entries, strict=True)]
    rows[4:4] = [["h3", "v"], ["#a", "note"], ["", ""]]
    text = "\n".join(separator.join(row).replace(".", mark) for row in [["h3", "v"], *rows])
    Path("in.csv").write_text(text)
    monkeypatch.setattr("hexarray.io.tables.text._BATCH_FIELDS", 1)
    expected = {0: 0.1 + 0.2, 1: -7, 3: 0.0015, 4: 2.5, 6: 2.0**53}
    assert by_cell(hx.read("in.csv")["v"]) == {CELLS[at]: one for at, one in expected.items()}
    Path("in.csv").write_text(text + "e999")
    with pytest.raises(ValueError, match=r"line 11 has .* too large"):
        hx.read("in.csv")


def test_many_centres_are_fitted_by_a_sample(monkeypatch, image):
    monkeypatch.setattr("hexarray.io.tables.centres._MOST_FITTED", 400)
    found = hx.from_table(image.hex.to_points().assign(twice=2 * image.hex.to_points()["height"]))
    np.testing.assert_array_equal(found["height"].hex.at(*image.hex.xy()), image)
    np.testing.assert_array_equal(found["twice"], 2 * found["height"])


def test_a_table_takes_little_memory(monkeypatch):
    monkeypatch.setattr("hexarray.io.tables.text._BATCH_FIELDS", 2**13)
    image = hx.from_h3(h3.grid_disk(CELLS[0], 30), np.random.default_rng(0).random((20, 2791)))
    image.rename(dim_0="time").hex.to_points()[["time", "cell_id", "value"]].to_csv(
        "in.csv", index=False
    )
    tracemalloc.start()
    count = int(hx.read("in.csv")["value"].count())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 20 * 2791
    assert peak < 150 * count


@pytest.mark.parametrize("kept", ["y > x", "(x + y) % 7 < 4", "x < 5 or x > 12"])
def test_pixels_of_the_land_alone_are_a_raster(run, kept):
    y, x = np.indices((16, 20)).reshape(2, -1)
    land = pd.DataFrame({"x": x, "y": y}).query(kept)
    land = pd.DataFrame({"lon": land.x / 3, "lat": 40 + land.y / 4, "v": 1.0 * land.x}).round(3)
    land.to_csv("in.csv", index=False)
    run("convert in.csv --raster -o out.csv")
    found = pd.read_csv("out.csv").round(3).merge(land, "outer", ["lon", "lat"])
    np.testing.assert_allclose(found["v_x"], found["v_y"], atol=1)


def test_the_index_of_pandas_in_parquet_gives_slices():
    coords = {"depth": [0, 10], "lat": np.arange(6.0), "lon": np.arange(8.0)}
    table = xr.DataArray(1.0, coords, list(coords)).cumsum("depth").to_dataframe("v")
    table.to_parquet("in.parquet")
    found = hx.read("in.parquet", variable="v").mean(("r", "q"))
    assert found.to_series().to_dict() == pytest.approx({0: 1, 10: 2})


@pytest.mark.parametrize("columns", [[], ["x", "y"]])
def test_points_of_geoparquet_are_centres(image, columns):
    table = image.hex.to_points()
    points = gpd.points_from_xy(table.x, table.y, crs=32632)
    gpd.GeoDataFrame(table[["height", *columns]], geometry=points).to_parquet("in.parquet")
    found = hx.read("in.parquet", variable="height")
    assert found.rio.crs == "EPSG:32632"
    np.testing.assert_array_equal(found.hex.at(table.x.values, table.y.values), table.height)


def test_columns_do_not_get_the_crs_of_other_points(image):
    table = image.hex.to_points()
    points = gpd.points_from_xy(table.x / 100, table.y / 100, crs=4326)
    assert "spatial_ref" not in hx.from_table(gpd.GeoDataFrame(table, geometry=points)).coords
