import h3
import numpy as np
import pytest
import rioxarray
import xarray as xr

import hexarray as hx
from tests.grids.test_raster_globes import field
from tests.support import no_compute


def product(image):
    """Two days with different gaps, a count, flags and a mask of one day, dates, and a number."""
    value = xr.concat(
        [image.where(image > image.median()), image.where(image > image.min())], "time"
    )
    flags = image.notnull().astype("uint16") * np.uint16(5)
    seen = image.copy(
        data=np.where(
            image.notnull(), np.datetime64("2020-01-01T01:02:03", "ns"), np.datetime64("NaT", "ns")
        )
    )
    return xr.Dataset(
        {
            "value": value,
            "error": abs(value).where(value < image.max()),
            "count": value.notnull().astype(int),
            "flags": flags.assign_attrs(flag_masks=[1, 4], flag_meanings="a b"),
            "seen": seen,
            "noise": ("time", [0.1, 0.2]),
        },
        {"time": np.array(["2020-01-01", "2020-01-02"], "M8[ns]")},
        {"title": "two days"},
    )


def patch():
    return hx.from_h3(h3.grid_disk(h3.latlng_to_cell(45, 5, 2), 3), np.arange(37.0))


@pytest.mark.parametrize("make", [patch, lambda: field("H3", 1)])
@pytest.mark.parametrize(
    "call",
    [
        lambda one: one.hex.clip((-10, 30, 20, 55)),
        lambda one: one.hex.at([5, 7], [45, 44]),
        lambda one: one.hex.to_raster(resolution=3, method="mean", min_coverage=0.5),
        lambda one: one.hex.to_raster(resolution=3),
    ],
)
def test_each_variable_is_treated_as_an_image(make, call):
    dataset = product(make())
    result = call(dataset)
    assert (list(result), result.attrs) == (list(dataset), dataset.attrs)
    assert result["noise"].values.tolist() == [0.1, 0.2]
    for name in ("value", "error", "count", "flags", "seen"):
        xr.testing.assert_identical(result[name].variable, call(dataset[name]).variable)


def test_value_error_and_count_leave_in_one_file(tmp_path):
    dataset = product(field("H3", 1)).chunk(time=1)
    with no_compute():
        rasters = dataset.hex.to_raster(grid="EASE2_M36km", bounds=(0, 0, 20, 20))
    assert "origin_x" not in rasters.coords
    rasters.to_netcdf(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc", decode_coords="all") as file:
        assert {file[name].rio.crs.to_epsg() for name in ("value", "error", "count")} == {6933}
        assert (file["flags"].dtype, np.unique(file["flags"]).tolist()) == (np.uint16, [5])
        assert (file["seen"] == np.datetime64("2020-01-01T01:02:03")).all()
    with rioxarray.open_rasterio(f"netcdf:{tmp_path / 'a.nc'}:flags") as file:
        assert file.rio.transform_bounds(4326) == pytest.approx((0, 0, 20, 20), abs=0.5)


@pytest.mark.parametrize("make", [patch, lambda: field("H3", 1), lambda: field("H3", 1).chunk(9)])
def test_a_table_and_a_list_of_cells(make):
    dataset = product(make().compute())
    dataset = dataset.chunk(r=9) if make().chunks else dataset
    table, expected = dataset.hex.to_points(), dataset["value"].hex.to_points()
    assert table[expected.columns].equals(expected)
    assert (table["error"].isna().sum(), table["flags"].dtype) == (2, np.uint16)
    assert (table["count"] == 1).all()
    cells = dataset.hex.to_h3().compute()
    xr.testing.assert_identical(cells["value"], dataset["value"].hex.to_h3().compute())
    np.testing.assert_array_equal(cells["count"], cells["value"].notnull())
    np.testing.assert_array_equal(
        cells["error"], abs(cells["value"]).where(cells["value"] < make().max())
    )
    assert (cells["flags"].dims, cells["flags"].dtype) == (("cells",), np.uint16)


def test_a_dataset_of_no_images_is_refused():
    with pytest.raises(ValueError, match="no lattice"):
        xr.Dataset({"a": ("x", [1.0])}).hex.to_points()
