import dask.array as da
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import hexarray as hx
from hexarray.grids import isea
from hexarray.transforms import compress as module
from tests.benchmarks.compression import daily_moisture, netcdf_bytes, our_bytes, terrain
from tests.support import no_compute, ragged_gaps


def hills(shape=(70, 90), dtype="float32", gaps=True, seed=0):
    noise = np.random.default_rng(seed).normal(size=shape)
    values = (500 + 900 * ndimage.gaussian_filter(noise, 3) + 3 * noise).astype(dtype)
    values[gaps & ragged_gaps(shape, seed=seed)] = np.nan
    return hx.from_axial(values, spacing=30).rename("height").assign_attrs(units="m")


def worst_error(result, image):
    np.testing.assert_array_equal(result.isnull(), image.isnull())
    return np.nanmax(abs(result.values.astype(np.longdouble) - image.values), initial=0)


@settings(max_examples=40)
@given(
    shape=st.tuples(st.integers(1, 45), st.integers(1, 45)),
    start=st.tuples(st.integers(-99, 99), st.integers(-99, 99)),
    dtype=st.sampled_from(["float32", "float64"]),
    offset=st.sampled_from([0, -3, 1e4]),
    scale=st.sampled_from([1e-20, 1, 1e20]),
    gaps=st.sampled_from([0, 0.3, 0.95, 1]),
    tightness=st.floats(-0.1, 1),
    make=st.sampled_from([hx.from_axial, hx.from_square]),
)
def test_the_bound_holds_down_to_the_resolution(
    shape, start, dtype, offset, scale, gaps, tightness, make
):
    rng = np.random.default_rng(1)
    values = ((rng.choice([-1, 1], shape) * rng.uniform(0.9, 1, shape) + offset) * scale).astype(
        dtype
    )
    tolerance = 1.001 * float(abs(values).max()) * float(np.finfo(dtype).eps) ** tightness
    values[rng.random(shape) < gaps] = np.nan
    image = make(values)
    image = image.assign_coords(r=image.r + start[0], q=image.q + start[1])
    result = hx.waverec(hx.compress(image, tolerance))
    assert result.dtype == dtype
    assert worst_error(result, image) <= tolerance


@pytest.mark.parametrize("tolerance", [1e-4, 3e-3, 0.5, 30])
def test_an_archive_holds_the_bound_with_and_without_hexarray(tolerance, tmp_path):
    image = hills()
    coeffs = hx.compress(image, tolerance)
    hx.save(coeffs, tmp_path)
    result = hx.waverec(hx.open(tmp_path))
    xr.testing.assert_identical(result, hx.waverec(coeffs))
    xr.testing.assert_identical(result.copy(data=image.values), image)
    assert worst_error(result, image) <= tolerance
    plain = xr.open_datatree(tmp_path, engine="zarr", consolidated=False)
    assert worst_error(hx.waverec(plain), image) <= tolerance
    for node in coeffs.children.values():
        for name, values in node.data_vars.items():
            assert zarr.open_array(tmp_path / node.name / name).dtype.kind == "i"
            np.testing.assert_array_equal(plain[node.name][name], values)


@pytest.mark.parametrize("chunks", [(64, 96), (7, 200), (150, 33)])
def test_any_chunking_gives_the_same_coefficients(chunks, monkeypatch):
    monkeypatch.setattr(module, "_SMALLEST_TILE", 96)
    image = hills((150, 500)).isel(q=slice(3, None))
    image[:, 120:] = np.nan
    lazy = hx.compress(image.chunk(dict(zip("rq", chunks, strict=True))), 0.5)
    assert lazy["level_1"]["detail"].data.npartitions > 1
    xr.testing.assert_identical(lazy.compute(), hx.compress(image, 0.5))


def test_a_lazy_image_is_read_once_and_stays_lazy():
    reads = []

    def read(block):
        reads.append(block.shape)
        return block

    values = da.from_array(hills().values, 45).map_blocks(read, meta=np.empty((0, 0), "float32"))
    coeffs = hx.compress(hx.from_axial(values), 1)
    assert len(reads) == 4
    with no_compute():
        assert hx.waverec(coeffs).chunks


def test_each_slice_has_its_own_gaps():
    image = xr.concat([hills(seed=seed) for seed in range(3)], "time").transpose("q", "time", "r")
    result = hx.waverec(hx.compress(image.chunk(time=2), 2))
    assert result.dims == image.dims
    assert worst_error(result, image) <= 2


def test_a_preview_is_a_subsample_and_a_region_is_a_clip():
    image = hills()
    coeffs = hx.compress(image, 1)
    preview = hx.waverec(coeffs, level=2)
    sample = image.values[::4, ::4]
    found = preview.sel(r=range(sample.shape[0]), q=range(sample.shape[1])).values
    assert (abs(found - sample)[~np.isnan(sample)] <= 1).all()
    assert image.min() - 1 <= preview.min() < preview.max() <= image.max() + 1
    region = (900, 300, 2000, 1200)
    xr.testing.assert_identical(
        hx.waverec(coeffs, region=region), hx.waverec(coeffs).hex.clip(region)
    )


@pytest.mark.parametrize("size", [4, 32])
def test_a_globe(size):
    blank = xr.DataArray(np.zeros((10, size + 1, size + 1)), dims=("diamond", "r", "q"))
    lon, lat = blank.assign_coords(isea.globe_coords(size)).hex.lonlat()
    globe = (lat + 20 * np.cos(np.radians(lon))).where(lat < 70)
    coeffs = hx.compress(globe, 0.05)
    assert worst_error(hx.waverec(coeffs), globe) <= 0.05
    coarse = hx.waverec(coeffs, level=2)
    lon, lat = coarse.hex.lonlat()
    assert (
        worst_error(coarse.where(lat < 70), (lat + 20 * np.cos(np.radians(lon))).where(lat < 70))
        <= 0.051
    )


@pytest.mark.parametrize("write", ["save", "to_zarr"])
def test_an_edited_tree_is_not_rounded(write, tmp_path):
    hx.save(hx.compress(hills(), 1), tmp_path / "first")
    for number, coeffs in enumerate([hx.compress(hills(), 1), hx.open(tmp_path / "first").load()]):
        coeffs["level_1"]["detail"].values[...] *= 0.3
        path = tmp_path / str(number)
        hx.save(coeffs, path) if write == "save" else coeffs.to_zarr(path, consolidated=False)
        stored = xr.open_datatree(path, engine="zarr", consolidated=False)
        np.testing.assert_array_equal(stored["level_1"]["detail"], coeffs["level_1"]["detail"])


def test_days_of_different_ranges_can_be_appended():
    days = [(hills(seed=day) * day * 3).expand_dims(time=[day]) for day in range(2)]
    store = {}
    for day in days:
        hx.save(hx.compress(day, 0.3), store, append_dim="time")
    assert worst_error(hx.waverec(hx.open(store)), xr.concat(days, "time")) <= 0.3


@pytest.mark.parametrize(("tolerance", "sz3"), [(0.5, 42_097), (2, 26_352), (8, 12_571)])
def test_terrain_is_a_tenth_smaller_than_with_sz3(tolerance, sz3):
    assert our_bytes(terrain(), tolerance).values <= sz3 / 1.1


def test_a_whole_archive_of_real_days_is_little_larger_than_packed_netcdf(reference):
    days = daily_moisture(reference)
    assert our_bytes(days, 0.002).whole <= 1.3 * netcdf_bytes(days, 0.002)


@pytest.mark.parametrize(
    ("tolerance", "error", "words"),
    [
        (0, ValueError, "positive"),
        (-1, ValueError, "positive"),
        (np.nan, ValueError, "positive"),
        (np.inf, ValueError, "finite"),
        ("1", TypeError, "one number"),
        ([1, 2], TypeError, "one number"),
        (1e-6, ValueError, "below the resolution of float32"),
    ],
)
def test_a_bad_tolerance_is_refused(tolerance, error, words):
    with pytest.raises(error, match=words):
        hx.compress(hills(), tolerance)


def test_an_undeclared_fill_value_is_named():
    with pytest.raises(ValueError, match=r"9\.97e\+36, leaves float32 no room"):
        hx.compress(hills().fillna(9.97e36), 1e31)


@pytest.mark.parametrize("lazy", [False, True])
def test_an_infinity_is_located(lazy):
    image = hills()
    image[40, 7] = -np.inf
    with pytest.raises(ValueError, match="infinite at r=40, q=7"):
        hx.compress(image.chunk(32) if lazy else image, 1)
