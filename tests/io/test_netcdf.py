"""netCDF is read as its own library reads it, and what is written is true for that library."""

import os

import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import hexarray as hx


def stored(values, fill=None, form="NETCDF4", **attrs):
    with netCDF4.Dataset("in.nc", "w", format=form) as file:
        for dim, size in zip(("lat", "lon"), values.shape, strict=True):
            file.createDimension(dim, size)
            file.createVariable(dim, "f8", dim)[:] = np.arange(size) / 4
        variable = file.createVariable("v", values.dtype, ("lat", "lon"), fill_value=fill)
        variable[:] = values
        variable.setncatts(attrs)


def halves(left, right, dtype):
    values = np.full((12, 20), right, dtype)
    values[:, :6] = left
    return values


def grid(values=1.0, **coords):
    coords |= {"lat": np.arange(8.0), "lon": np.arange(10.0)}
    return xr.DataArray(values, coords, list(coords), name="v")


@pytest.mark.parametrize("side", [2048, 8])
@pytest.mark.parametrize(
    ("values", "attrs"),
    [
        *(
            (halves(netCDF4.default_fillvals[kind], 15, kind), {})
            for kind in ("f4", "f8", "i2", "u2", "i4")
        ),
        (halves(-32767, 1500, "i2"), {"scale_factor": 0.01}),
        (halves(netCDF4.default_fillvals["f4"], 15, "f4"), {"missing_value": np.float32(-1)}),
        (halves(254, 80, "i2"), {"valid_range": np.array([0, 100], "i2")}),
        (halves(-5, 80, "f4"), {"valid_min": np.float32(0)}),
        (halves(9000, 8000, "i2"), {"valid_max": np.int16(8000), "scale_factor": 0.01}),
        (halves(-2, -106, "i1"), {"valid_range": np.array([0, -56], "i1"), "_Unsigned": "true"}),
    ],
)
def test_gaps_and_values_are_those_of_the_library(run, monkeypatch, values, attrs, side):
    monkeypatch.setattr("hexarray.io.chunks.SIDE", side)
    stored(values, **attrs)
    run("convert in.nc --raster -o out.nc")
    with netCDF4.Dataset("in.nc") as given, netCDF4.Dataset("out.nc") as found:
        assert given["v"][:].count() == 12 * 14
        np.testing.assert_allclose(
            found["v"][:].filled(np.nan), given["v"][:].astype(float).filled(np.nan), rtol=1e-5
        )


def test_a_range_in_unpacked_units_is_applied_in_those():
    limits = np.array([185, 331], "f4")
    stored(halves(-20000, 800, "i2"), scale_factor=0.01, add_offset=280.0, valid_range=limits)
    image = hx.read("in.nc", variable="v")
    assert (float(image.min()), float(image.max())) == pytest.approx((288, 288))


def test_doubtful_gaps_draw_a_warning():
    stored(halves(50, 254, "i2"), valid_range=np.array([0, 100], "i2"))
    with pytest.warns(UserWarning, match="most values of 'v' lie outside its valid range"):
        assert float(hx.read("in.nc")["v"].max()) == pytest.approx(50)
    stored(halves(255, 7, "u1"))
    with pytest.warns(UserWarning, match="takes its value 255 for a gap"):
        assert float(hx.read("in.nc")["v"].max()) == pytest.approx(7)
    stored(halves(255, 7, "u1"), fill=False)
    assert float(hx.read("in.nc")["v"].max()) > 254


def test_another_programs_zarr_has_its_range_applied():
    raster = grid(np.where(np.arange(10) < 3, 254, 80) + np.zeros((8, 1)))
    raster.assign_attrs(valid_range=[0, 100]).to_zarr("in.zarr", consolidated=False)
    assert float(hx.read("in.zarr")["v"].max()) == pytest.approx(80)


def test_no_attribute_outlives_its_truth(image):
    stale = {"valid_range": [7500, 32000], "ancillary_variables": "absent", "units": "K"}
    hx.write(image.assign_attrs(stale), "out.nc")
    with netCDF4.Dataset("out.nc") as file:
        assert file["height"][:].count() == image.count()
        assert {*stale} & {*file["height"].ncattrs()} == {"units"}


@pytest.mark.parametrize("records", [(), ("time",)])
@pytest.mark.parametrize("form", ["CLASSIC", "64BIT_OFFSET", "64BIT_DATA"])
def test_a_truncated_classic_file_is_refused(form, records):
    values = (
        grid(288.0, time=[1.0, 2.0, 3.0]).astype("f4").assign_attrs(note="odd", levels=[1, 2, 3])
    )
    dataset = xr.Dataset(coords=values.coords).assign(v=values)
    dataset.to_netcdf("in.nc", format=f"NETCDF3_{form}", engine="netcdf4", unlimited_dims=records)
    assert float(hx.read("in.nc")["v"].min()) == pytest.approx(288)
    os.truncate("in.nc", os.path.getsize("in.nc") - 4)  # noqa: PTH202
    with pytest.raises(ValueError, match=r"in\.nc: the file is truncated"):
        hx.read("in.nc")


@pytest.mark.parametrize("dims", [("Time", "nCells"), ("station", "obs"), ("time", "lat")])
def test_two_dims_do_not_make_a_raster(dims):
    xr.DataArray(np.ones((12, 30)), dims=dims, name="v").to_netcdf("in.nc")
    with pytest.raises(ValueError, match="not the rows and columns of a raster"):
        hx.read("in.nc")


def test_the_user_may_name_a_rasters_dims():
    xr.DataArray(np.arange(30.0) + np.zeros((12, 1)), dims=("a", "b"), name="v").to_netcdf("in.nc")
    image = hx.read("in.nc", variable="v", x="b", y="a")
    assert float(image.hex.at(20, 5, method="linear")) == pytest.approx(20)


def test_listed_centres_are_cells(days):
    x, y = (("cell", part.values.ravel()) for part in days.hex.xy())
    values = (("time", "cell"), days.values.reshape(3, -1))
    xr.Dataset({"v": values, "x": x, "y": y}, {"time": days.time}).to_netcdf("in.nc")
    np.testing.assert_array_equal(hx.read("in.nc", variable="v").hex.at(*days.hex.xy()), days)


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [("K", "degC", False), ("mW", "MW", False), ("K", "kelvin", True), ("m3/m3", "m3 m-3", True)],
)
def test_inputs_share_their_units(first, second, same):
    for name, units in (("a.nc", first), ("b.nc", second)):
        grid().assign_attrs(units=units).to_netcdf(name)
    if same:
        assert hx.read(["a.nc", "b.nc"]).sizes["time"] == 2
    else:
        with pytest.raises(ValueError, match=f"in '{second}', and those of a.nc in '{first}'"):
            hx.read(["a.nc", "b.nc"], mean=True)


@pytest.mark.parametrize(
    ("calendar", "last"), [("360_day", "2001-02-30"), ("noleap", "2001-03-02")]
)
def test_model_calendars(run, calendar, last):
    time = xr.date_range("2001-02-28", periods=3, calendar=calendar, use_cftime=True)
    (grid(time=time) * xr.DataArray([1, 2, 3], dims="time")).rename("v").to_netcdf("in.nc")
    assert float(hx.read("in.nc", select={"time": last})["v"].mean()) == pytest.approx(3)
    assert float(hx.read("in.nc", mean=True)["v"].mean()) == pytest.approx(2)
    for name in ("out.parquet", "out.csv", "out.tif", "out.nc", "out.zarr"):
        run(f"convert in.nc -o {name}")
        assert hx.read(name).time.values.tolist() == list(time)
    assert pd.read_parquet("out.parquet")["time"].max() == f"{last}T00:00:00"
    with rasterio.open("out.tif") as file:
        assert file.descriptions[-1] == f"{last}T00:00:00"


@pytest.mark.parametrize(
    ("units", "counts", "dates"),
    [
        ("months since 1960-01-01", [0, 1.5, 14], ["1960-01-01", "1960-02-15", "1961-03-01"]),
        ("years since 2000-07-01 00:00", [-1, 2], ["1999-07-01", "2002-07-01"]),
    ],
)
def test_months_are_those_of_the_calendar(units, counts, dates):
    grid(time=xr.Variable("time", counts, {"units": units})).to_netcdf("in.nc")
    assert hx.read("in.nc").time.dt.strftime("%F").values.tolist() == dates


def test_time_under_another_name(days):
    days.rename("v").rename(time="valid_time").to_netcdf("in.nc")
    np.testing.assert_allclose(hx.read("in.nc", mean=True)["v"], days[1])


def test_pixels_in_netcdf_follow_cf(run):
    grid().to_netcdf("in.nc")
    run("convert in.nc --raster -o out.nc")
    with netCDF4.Dataset("out.nc") as file:
        assert (file["lat"].units, file["lon"].units) == ("degrees_north", "degrees_east")
        assert file[file["v"].grid_mapping].grid_mapping_name == "latitude_longitude"
    with rasterio.open("netcdf:out.nc:v") as file:
        assert (file.crs, tuple(file.bounds)) == ("EPSG:4326", (-0.5, -0.5, 9.5, 7.5))


@pytest.mark.filterwarnings("ignore:.*cannot be safely cast")
@pytest.mark.parametrize(
    ("gap", "attrs", "value"),
    [
        (np.float32(1e20), {"missing_value": 1e20}, 5),
        (np.float32(-999.9), {"missing_value": "-999.9f"}, 5),
        (np.float64(-999.9), {"missing_value": np.float32(-999.9)}, 5),
        (np.int16(-99), {"missing_value": "-99", "scale_factor": "0.1"}, 0.5),
    ],
)
def test_numbers_in_attributes_may_be_of_another_type(gap, attrs, value):
    stored(halves(gap, 5, gap.dtype), **attrs)
    found = hx.read("in.nc", variable="v")
    assert [found.min(), found.max()] == pytest.approx([value, value])


@pytest.mark.parametrize(
    ("gap", "attrs", "nodata"),
    [
        (np.float32(-9999), {}, None),
        (np.finfo("f4").min, {}, -3.4e38),
        (np.int16(-77), {"scale_factor": np.float32(0.01), "add_offset": np.float32(4.95)}, -77),
    ],
)
def test_a_fill_that_is_not_declared_draws_a_warning_that_mends_it(gap, attrs, nodata):
    stored(halves(gap, 5, gap.dtype), **attrs)
    with pytest.warns(UserWarning, match="stands for a gap") as said:
        hx.read("in.nc", nodata=nodata)
    advised = float(str(said[0].message).partition("nodata=")[2])
    assert hx.read("in.nc", nodata=advised)["v"].min() == pytest.approx(5)
