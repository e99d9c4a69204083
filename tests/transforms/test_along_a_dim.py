import numpy as np
import pandas as pd
import pytest
import pywt
import xarray as xr

import hexarray as hx
from tests.transforms.cases import assert_same, assert_same_trees, random_image

DAYS = pd.date_range("2024-01-01", periods=61)


def series(*shape):
    values = np.random.default_rng(0).normal(size=(len(DAYS), *shape))
    values[values > 1] = np.nan
    return xr.DataArray(values, {"time": DAYS}, ("time", "x", "y")[: values.ndim], name="rain")


@pytest.mark.parametrize("transform", [hx.wavedec, hx.swt])
@pytest.mark.parametrize("shape", [(), (3,), (2, 4)])
def test_any_array_comes_back(transform, shape):
    array = series(*shape)
    coeffs = transform(array, "dd-3-2", level=3, dim="time")
    assert_same(hx.waverec(coeffs), array)
    lazy = transform(array.chunk(time=20), "dd-3-2", level=3, dim="time")
    assert_same_trees(lazy.compute(), coeffs)
    assert_same(hx.waverec(lazy).compute(), array)


def test_rows_never_mix():
    array = series(5)
    whole, one = (hx.wavedec(x, level=2, dim="time") for x in (array, array.isel(x=3)))
    assert_same_trees(whole.isel(x=3), one)


def test_haar_agrees_with_pywavelets():
    filters = [hx.Filter([0, 1], [1, 1]), hx.Filter([0, 1], [1, -1])]
    haar = hx.FilterBank(2, filters, filters, "line")
    values = np.random.default_rng(0).normal(size=32)
    coeffs = hx.wavedec(xr.DataArray(values, dims="t"), haar, level=2, dim="t")
    approx, coarse, fine = pywt.wavedec(values, "haar", level=2)
    np.testing.assert_allclose(coeffs["level_1"]["detail"][0], fine / np.sqrt(2))
    np.testing.assert_allclose(coeffs["level_2"]["detail"][0], coarse / 2)
    np.testing.assert_allclose(coeffs["level_2"]["approx"], approx / 2)


def test_a_level_is_labelled_with_the_times_that_it_averages():
    days = xr.DataArray(np.arange(61.0), {"time": DAYS})
    approx = hx.waverec(hx.wavedec(days, "dd-3-2", level=2, dim="time"), level=2)
    labels = (approx["time"] - DAYS.values[0]) / np.timedelta64(1, "D")
    assert float(abs(approx - labels).median()) < 1e-4


def test_scales_are_in_the_units_of_the_dim():
    variance = hx.variance_by_scale(series(3), "three-band", level=2, dim="time")
    assert list(variance["scale"].values / np.timedelta64(1, "D")) == [1, 3, 9]
    np.testing.assert_allclose(variance.sum("scale"), series(3).var("time"))


@pytest.mark.parametrize("dim", ["r", "q"])
def test_along_one_axis_of_an_image_the_bands_are_images(dim):
    image = random_image("hex-haar", (21, 26), gaps=0.2, start=(-3, 4))
    coeffs = hx.wavedec(image, "dd-2-1", level=2, dim=dim)
    assert coeffs["level_2"]["approx"].hex.lattice.cell_area == pytest.approx(
        4 * image.hex.lattice.cell_area
    )
    assert_same(hx.waverec(coeffs), image)


def test_a_wrong_dim_or_bank_is_named():
    with pytest.raises(ValueError, match=r"'day'.*dims"):
        hx.wavedec(series(), dim="day")
    with pytest.raises(ValueError, match="1-D bank"):
        hx.wavedec(series(), "hex-haar", dim="time")


@pytest.mark.parametrize(
    "days",
    [
        pd.date_range("2024-01-01", periods=40, tz="Asia/Tokyo"),
        xr.date_range("2024-02-20", periods=40, calendar="360_day", use_cftime=True),
        DAYS[:40][::-1],
    ],
)
def test_a_level_keeps_the_calendar_zone_and_direction(days):
    counter = xr.DataArray(np.arange(40.0), {"time": days})
    approx = hx.waverec(hx.wavedec(counter, "dd-2-1", level=1, dim="time"), level=1)[5]
    assert approx["time"].item() == counter["time"][round(float(approx))].item()
    assert hx.mra(counter, level=1, dim="time")["scale"][1] == np.timedelta64(2, "D")


@pytest.mark.parametrize("labels", [[30, 10, 40, 20], [5, 5, 5, 5], list("abcd")])
def test_labels_out_of_order_give_a_level_none_and_scales_in_steps(labels):
    array = xr.DataArray(np.arange(4.0), {"x": labels})
    assert "x" not in hx.wavedec(array, level=1, dim="x")["level_1"].coords
    assert list(hx.mra(array, level=1, dim="x")["scale"]) == [1, 2]


def test_a_margin_past_the_last_date_gives_a_level_no_labels():
    years = pd.date_range("1680", periods=32, freq="18YS", unit="ns")
    array = xr.DataArray(np.arange(32.0), {"time": years})
    coeffs = hx.wavedec(array, level=3, dim="time")
    assert not any("time" in coeffs[f"level_{level}"].coords for level in (1, 2, 3))
    assert_same(hx.waverec(coeffs), array)


def test_an_undecimated_approximation_has_the_labels_of_the_array():
    array = xr.DataArray([3.0] * 4, {"x": list("abcd"), "depth": ("x", [4, 2, 3, 1])}, "x")
    assert_same(hx.waverec(hx.swt(array, level=2, dim="x"), level=1), array)


def test_a_region_of_images_transformed_along_time():
    days = random_image("hex-haar", (6, 9, 9)).rename(dim_0="time")
    x, y = (float(part[4, 4]) for part in days.hex.xy())
    region = (x, y, x + 100, y + 100)
    assert_same(hx.waverec(hx.wavedec(days, dim="time"), region=region), days.hex.clip(region))
