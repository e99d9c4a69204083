import json
from pathlib import Path

import geopandas
import h3
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import hexarray as hx
import hexarray_skimage as ski

NAMES = ["=1+1", "007"]
CENTRE = h3.latlng_to_cell(48, 11, 6)
SPOT = h3.grid_disk(CENTRE, 1)


@pytest.fixture
def spots():
    """Two slices with a spot of seven cells. The second also has one of a single cell."""
    cells, lone = h3.grid_disk(CENTRE, 6), h3.grid_ring(CENTRE, 4)[0]
    first = hx.from_h3(cells, [5.0 * (cell in SPOT) for cell in cells])
    second = hx.from_h3(cells, [7.0 * (cell in SPOT) + 9 * (cell == lone) for cell in cells])
    hx.save(xr.concat([first, second], "kind").assign_coords(kind=NAMES), "spots.zarr")


@pytest.mark.parametrize("name", ["out.geojson", "out.parquet"])
def test_each_region_has_its_own_outline_and_properties(run, spots, name):
    run(f"regions spots.zarr --threshold 3 -o {name}")
    found = hx.read(name).sort_values("intensity_mean")
    assert found["kind"].tolist() == [NAMES[0], NAMES[1], NAMES[1]]
    assert found["intensity_mean"].tolist() == [5, 7, 9]
    assert found["area"].tolist() == [7, 7, 1]
    assert_allclose(found["map_area"][:2], sum(map(h3.cell_area, SPOT)), rtol=1e-3)
    assert_allclose(found.to_crs(6933).geometry.area / 1e6, found["map_area"], rtol=0.01)
    centres = geopandas.points_from_xy(found["map_centroid-0"], found["map_centroid-1"], crs=4326)
    assert found.geometry.values.contains(centres).all()
    assert_allclose([centres[0].y, centres[0].x], h3.cell_to_latlng(CENTRE), atol=1e-3)


def test_a_table_has_the_chosen_columns_and_no_formula(run, spots):
    run("regions spots.zarr -t 3 --min-cells 7 --properties area,intensity_max -o out.csv")
    assert Path("out.csv").read_text().splitlines() == [
        "kind,label,area,intensity_max",
        "'=1+1,1,7.0,5.0",
        "007,1,7.0,7.0",
    ]


def test_below_leaves_out_the_gaps(run, days):
    run("regions days.zarr --select time=2024-01-01 --threshold 0.75 --below -o out.csv")
    (region,) = pd.read_csv("out.csv").itertuples()
    assert (region.time, region.area) == ("2024-01-01", 24 * 15 - 12)


def test_no_region_gives_an_empty_table(run, spots):
    for name in ("out.csv", "out.geojson", "out.parquet"):
        run(f"regions spots.zarr --threshold 99 -o {name}")
    assert json.loads(Path("out.geojson").read_text())["features"] == []
    for table in (pd.read_csv("out.csv"), geopandas.read_parquet("out.parquet")):
        assert table.empty
        assert "map_area" in table


def test_counts_with_an_exposure_give_a_rate(run):
    cells, rng = h3.grid_disk(CENTRE, 15), np.random.default_rng(0)
    people = rng.integers(100, 900, len(cells))
    table = pd.DataFrame({"h3": cells, "cases": rng.poisson(0.01 * people), "people": people})
    table.to_csv("cells.csv", index=False)
    run("denoise cells.csv --noise poisson --exposure people -o rates.csv")
    rates = pd.read_csv("rates.csv")["cases"]
    assert abs(rates - 0.01).mean() < abs(table["cases"] / people - 0.01).mean() / 4
    run("denoise cells.csv -v cases --noise poisson -o counts.csv")
    assert_allclose(pd.read_csv("counts.csv")["cases"].sum(), table["cases"].sum(), rtol=0.01)


def test_non_local_bayes(run, image):
    run("denoise image.zarr --method nl-bayes --sigma 0.05 -o clean.zarr")
    assert_allclose(hx.open("clean.zarr"), ski.restoration.denoise_nl_bayes(image, 0.05), atol=1e-4)


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("regions image.zarr -o out.csv", "--threshold"),
        ("regions image.zarr -t 1 -o out.tif", ".geojson, .parquet or .csv"),
        ("regions image.zarr -t 1 --properties size -o out.csv", "eccentricity"),
        ("regions image.zarr -t 1 --properties coords -o out.csv", "a column can hold"),
        ("denoise image.zarr --noise poisson -o out.nc", "count"),
        ("denoise image.zarr --noise poisson --sigma 1 -o out.nc", "--sigma is not an option"),
        ("denoise image.zarr --noise gaussian --exposure 2 -o out.nc", "--exposure is not"),
        ("denoise image.zarr --method nl-bayes --level 2 -o out.nc", "--level is not an option"),
    ],
)
def test_bad_input(refused, image, line, said):
    assert said in refused(line)
