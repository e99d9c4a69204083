import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hexarray as hx
from tests.grids.samples import plane
from tests.support import no_compute

LAYOUTS = ["odd-r", "even-r", "odd-q", "even-q"]


def positions(layout, row, col):
    half = 0.5 if layout.startswith("odd") else -0.5
    if layout.endswith("r"):
        return col + half * (row % 2), row * np.sqrt(3) / 2
    return col * np.sqrt(3) / 2, row + half * (col % 2)


@pytest.mark.parametrize(
    ("layout", "q", "r"), [("odd-r", 4, 3), ("even-r", 3, 3), ("odd-q", 5, 1), ("even-q", 5, 0)]
)
def test_cells_keep_their_places(layout, q, r):
    values = np.arange(42).reshape(6, 7)
    image = hx.from_offset(values, layout, spacing=2, origin=(10, 20), angle=90)
    assert image.sel(q=q, r=r) == values[3, 5]
    table = image.hex.to_points().sort_values("value")
    x, y = positions(layout, *np.indices(values.shape).reshape(2, -1))
    np.testing.assert_allclose(table[["x", "y"]].T, [10 - 2 * y, 20 + 2 * x], atol=1e-12)


@given(st.sampled_from(LAYOUTS), st.integers(1, 9), st.integers(1, 140), st.integers(3, 70))
def test_round_trip_is_exact_and_lazy(layout, rows, columns, chunk):
    values = np.random.default_rng(0).random((2, rows, columns), np.float32)
    values[..., 0] = np.nan
    image = hx.from_offset(values, layout)
    np.testing.assert_array_equal(image.hex.to_offset(layout), values, strict=True)
    with no_compute():
        lazy = hx.from_offset(da.from_array(values, (1, 4, 3 * chunk)), layout)
        back = lazy.hex.to_offset(layout)
    xr.testing.assert_identical(lazy.compute(), image)
    np.testing.assert_array_equal(back, values, strict=True)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("lazy", [False, True])
def test_any_image_goes_to_offset_without_loss(layout, lazy):
    image = hx.from_offset(np.arange(99).reshape(9, 11), "odd-r").isel(r=slice(3, 8))
    stored = (image.chunk(2) if lazy else image).hex.to_offset(layout)
    before = image.hex.to_points().sort_values("value")
    # Read by position alone, as a program that knows no labels would.
    turn = -30 if layout.endswith("q") else 0
    after = hx.from_offset(stored.values, layout, angle=turn).hex.to_points().sort_values("value")
    np.testing.assert_array_equal(after["value"], before["value"])
    assert np.ptp(after.values - before.values, axis=0).max() < 1e-12


def test_another_layout_with_the_same_labels_loses_nothing():
    image = hx.from_offset(np.ones((3, 4)), "odd-r")
    assert image.hex.to_offset("even-r").count() == 12


def test_labelled_input_keeps_what_it_had():
    source = xr.DataArray(
        np.ones((3, 2, 4)), {"time": [5, 6]}, ("col", "time", "row"), "t", {"units": "K"}
    )
    back = hx.from_offset(source, "even-q").hex.to_offset("even-q")
    xr.testing.assert_identical(
        back.drop_vars(["row", "col"]), source.transpose("time", "row", ...)
    )


def test_masks_and_margins():
    image = hx.from_offset(np.ma.masked_equal([[1, 2], [3, 4]], 2), "odd-r")
    assert (image > 2).hex.to_offset("odd-r").values.tolist() == [[False, False], [True, True]]
    assert image.assign_coords(valid=image > 1).hex.to_offset("odd-r").count() == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hx.from_offset([[1]], "odd_r"), "odd-r.*'odd_r'"),
        (lambda: hx.from_offset([1, 2], "odd-r"), r"shape is \(2,\)"),
        (lambda: hx.from_offset(np.ones((0, 2)), "odd-r"), "shape"),
        (lambda: hx.from_offset(plane(), "odd-r"), "from_axial"),
        (lambda: hx.from_offset(np.ones((2_000_000, 1)), "odd-r"), "GiB"),
        (lambda: hx.from_square([[1]]).hex.to_offset("odd-r"), "square"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
