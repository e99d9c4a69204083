import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hexarray as hx
from hexarray.engine import readable_array
from hexarray.engine.sparse import occupied_blocks
from hexarray.mapping.composites import composite


def passes(count=11, seed=0, calendar="standard"):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((count, 5, 6)) < 0.4, np.nan, rng.normal(3, 1, (count, 5, 6)))
    times = xr.date_range("2024-02-27", periods=2 * count, freq="7h", calendar=calendar)
    image = hx.from_axial(values).rename(dim_0="time").assign_attrs(units="K")
    return image.assign_coords(time=times[rng.permutation(2 * count)[:count]])


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 30), st.sampled_from([None, 1, 4]), st.sampled_from(["standard", "360_day"]))
def test_periods_are_those_of_resample(count, chunk, calendar):
    image = passes(count, count, calendar)
    sigma = 0.1 * abs(image)
    lazy = image.chunk(time=chunk, q=4) if chunk else image
    result = composite(lazy, sigma, freq="12h")
    assert bool(result.chunks) == bool(chunk)
    groups = image.sortby("time").resample(time="12h")
    squares = (sigma**2).sortby("time").resample(time="12h").sum(min_count=1)
    xr.testing.assert_allclose(result["mean"], groups.mean())
    xr.testing.assert_allclose(result["std"], groups.std())
    xr.testing.assert_equal(result["count"], groups.count().fillna(0))
    xr.testing.assert_allclose(result["error"], np.sqrt(squares) / groups.count())
    assert result["mean"].units == result["error"].units == "K"


@pytest.mark.parametrize("chunks", [None, {"time": 1}])
def test_weights(chunks):
    image = passes(30).transpose("r", "time", "q")
    weights = xr.DataArray(np.arange(30.0), {"time": image.time})
    result = composite(image.chunk(chunks) if chunks else image, 2, weights=weights)
    used = weights.where(image.notnull() & (weights > 0))
    xr.testing.assert_allclose(result["mean"], image.weighted(weights).mean("time"))
    xr.testing.assert_allclose(result["std"], image.weighted(weights).std("time"))
    xr.testing.assert_equal(result["count"], used.count("time"))
    xr.testing.assert_allclose(result["error"], 2 * (used**2).sum("time") ** 0.5 / used.sum("time"))


def test_a_value_without_sigma_counts_and_has_no_error():
    image = passes().fillna(1)
    result = composite(image, xr.ones_like(image).where(image.q > 0))
    assert result["mean"].notnull().all()
    assert (result["error"].isnull() == (image.q == 0)).all()
    assert "error" not in composite(image)


@pytest.mark.parametrize("chunks", [None, {"time": 1, "r": 5}])
def test_slots_that_hold_no_cell_are_not_counted(chunks):
    image = hx.globe("H3", 1).compute().fillna(7).expand_dims(time=3)
    result = composite(image.chunk(chunks) if chunks else image, 1)
    assert result["count"].sum() == 3 * 842
    assert result["mean"].count() == result["std"].count() == result["error"].count() == 842


def test_periods_keep_their_time_zone():
    times = xr.date_range("2024-03-30", periods=11, freq="6h", tz="Europe/Paris")
    image = passes().assign_coords(time=times)
    days = composite(image, freq="1D").indexes["time"]
    assert [str(day) for day in days[1:]] == [
        "2024-03-31 00:00:00+01:00",
        "2024-04-01 00:00:00+02:00",
    ]


def test_no_digits_are_lost():
    image = passes(30)
    far = composite((image + 1e9).chunk(time=1))
    xr.testing.assert_allclose(far["std"], image.std("time"), rtol=1e-6)
    huge = composite((image * 1e30).astype("f4"), 1e29)
    assert huge["std"].dtype == huge["error"].dtype == "f4"
    xr.testing.assert_allclose(huge["std"] / 1e30, image.std("time"), rtol=1e-5)


def test_chunks_known_to_be_empty_are_not_read():
    reads = []

    def read(index):
        reads.append(index)
        return np.ones((1, 4, 4))

    chunks = ((1,) * 3, (4,) * 50, (4,) * 50)
    values = readable_array(read, "two-blocks", chunks, float, [(0, 1, 1), (2, 1, 1)])
    with dask.config.set(scheduler="synchronous"):
        count = composite(
            hx.from_axial(values)
            .rename(dim_0="time")
            .assign_coords(time=xr.date_range("2024", periods=3)),
            freq="MS",
        )["count"]
        assert not reads
        assert occupied_blocks(count.data) == {(0, 1, 1)}
        assert count[0, :8, :8].sum() == 32
    assert len(reads) == 2
    whole = composite(hx.from_axial(values).rename(dim_0="time"))
    assert occupied_blocks(whole["mean"].data) == {(1, 1)}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda image: composite(image.isel(time=0)), "no time to composite"),
        (lambda image: composite(image, freq="daily"), "no known period.*'MS'"),
        (lambda image: composite(image, freq="0D"), "no known period"),
        (lambda image: composite(image, freq=3), "no known period"),
        (lambda image: composite(image, freq="1us"), "over 1,000,000 periods"),
        (lambda image: composite(image.drop_vars("time"), freq="1D"), "needs dates"),
        (lambda image: composite(image, -1), "sigma must be finite and not negative"),
        (lambda image: composite(image, -(image.chunk() ** 2)).compute(), "sigma must be finite"),
        (lambda image: composite(image, weights=image / 0), "weights must be finite"),
        (lambda image: composite(image.fillna(np.inf)), "infinite values"),
        (lambda image: composite(image, image[:, 1:] ** 2), "sigma is on other cells"),
        (lambda image: composite(image, hx.from_square(np.ones((5, 6)))), "different lattices"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call(passes())
