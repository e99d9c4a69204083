"""Any set of H3 cells goes through tables, netCDF and the commands."""

import h3
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
import xdggs

import hexarray as hx

WORLD = h3.uncompact_cells(h3.get_res0_cells(), 1)
PENTAGON = h3.grid_disk(h3.get_pentagons(11)[3], 6)
ISLANDS = [
    *h3.grid_disk(h3.latlng_to_cell(48, 2, 7), 4),
    *h3.grid_disk(h3.latlng_to_cell(-34, 151, 7), 4),
]


@pytest.fixture(params=[WORLD, PENTAGON, ISLANDS], ids=["world", "pentagon", "islands"])
def table(request):
    cells = sorted(request.param)
    table = pd.DataFrame({"h3": cells, "v": np.random.default_rng(0).normal(5, 1, len(cells))})
    table.to_csv("in.csv", index=False)
    return table


@pytest.mark.parametrize("suffix", ["nc", "zarr", "parquet"])
def test_cells_come_back(run, table, suffix):
    run(f"convert in.csv -o out.{suffix}")
    assert f"{len(table)} valid" in run(f"info out.{suffix}").out
    run(f"convert out.{suffix} -o back.csv")
    back = pd.read_csv("back.csv").sort_values("cell_id")
    assert back["cell_id"].tolist() == table["h3"].tolist()
    np.testing.assert_allclose(back["v"], table["v"], rtol=1e-14)


def test_xdggs_opens_a_denoised_globe(run, table):
    run("denoise in.csv --sigma 1 -l 1 -o out.nc")
    with xr.open_dataset("out.nc") as file:
        cells = xdggs.decode(file)
        assert [f"{cell:x}" for cell in cells.cell_ids.values] == table["h3"].tolist()
        assert float(cells["v"].mean()) == pytest.approx(5, abs=0.3)
        assert float(cells["v"].std()) < 0.7


def test_the_world_as_a_geotiff(run):
    pd.DataFrame({"h3": WORLD, "v": [h3.cell_to_latlng(c)[0] for c in WORLD]}).to_csv("in.csv")
    run("convert in.csv --resolution 5 -o out.tif")
    with rasterio.open("out.tif") as file:
        assert np.isfinite(file.read(1)).all()
        assert next(file.sample([(-177.5, 42.5)]))[0] == pytest.approx(42.5, abs=1)


def test_days_in_different_parts_of_the_world(run):
    for day, cells in enumerate((ISLANDS[:61], ISLANDS[61:], ISLANDS), 1):
        pd.DataFrame({"h3": cells, "v": day, "w": 0}).to_csv(f"2024-01-0{day}.csv")
    run("convert 2024-*.csv --mean --where v>0 -o out.csv")
    found = pd.read_csv("out.csv").set_index("cell_id")["v"]
    assert found[ISLANDS].tolist() == [2] * 61 + [2.5] * 61
    run("convert 2024-*.csv --select time=2024-01-02 -o day.csv")
    assert set(pd.read_csv("day.csv")["cell_id"]) == set(ISLANDS[61:])


def test_empty_blocks_are_never_visited(run, refused):
    cells = [
        cell for at in ((48, 2), (-34, 151)) for cell in h3.grid_disk(h3.latlng_to_cell(*at, 12), 1)
    ]
    days = [pd.DataFrame({"date": f"2024-01-0{day}", "h3": cells, "v": day}) for day in (1, 2, 6)]
    pd.concat(days).to_csv("in.csv", index=False)
    assert hx.read("in.csv")["v"].size > 10**11
    for options, value in (("--mean", 3), ("--select time=2024-01-02", 2)):
        run(f"convert in.csv {options} -o out.csv --overwrite")
        assert pd.read_csv("out.csv")["v"].tolist() == [value] * 14
    run("edges in.csv --select time=2024-01-02 -o edges.csv")
    assert pd.read_csv("edges.csv")["edges"].tolist() == [0] * 14
    assert "nearly all gaps: give a larger --resolution," in refused("convert in.csv -o out.tif")


def test_a_compacted_table(run, refused):
    cells = h3.compact_cells(h3.grid_disk(h3.latlng_to_cell(48, 2, 6), 5))
    pd.DataFrame({"h3": cells, "v": 1.0}).to_csv("in.csv")
    assert "give --h3-resolution 6" in refused("info in.csv")
    assert "91 valid" in run("info in.csv --h3-resolution 6").out
    assert hx.read("in.csv", h3_resolution=7)["v"].count() == 91 * 7
