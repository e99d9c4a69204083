import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hexarray as hx
from hexarray.grids import isea
from tests.grids.samples import globe, plane
from tests.support import no_compute

SIXTH = np.exp(1j * np.pi / 3)


def block(rows, columns, start=0):
    r, q = np.indices((rows, columns)).reshape(2, -1)
    return start + q + r * SIXTH


def noise(size, scale, seed=0):
    return np.random.default_rng(seed).uniform(-scale, scale, (size, 2)) @ [1, 1j]


def check(points, tolerance):
    """Every value must be in a cell of its own, near its point."""
    image = hx.from_points(points.real, points.imag, np.arange(points.size))
    table = image.hex.to_points().sort_values("value")
    assert len(table) == points.size
    assert abs(table["x"] + 1j * table["y"] - points).max() <= tolerance
    assert image.hex.lattice.kind == "hexagonal"
    return image


@given(
    st.floats(0, 360),
    st.booleans(),
    st.sampled_from([1e-9, 1, 3e4]),
    st.floats(0.15, 1),
    st.integers(0, 99),
)
def test_turned_mirrored_noisy_and_thinned(angle, mirrored, spacing, share, seed):
    cells = np.random.default_rng(seed).permutation(block(25, 30))[: int(750 * share)]
    cells = cells.real + 1.03j * cells.imag + noise(cells.size, 0.08, seed)
    points = (cells.conj() if mirrored else cells) * spacing * np.exp(1j * np.radians(angle))
    lattice = check(points + 1e6 * spacing, 0.16 * spacing).hex.lattice
    assert lattice.cell_area == pytest.approx(1.03 * spacing**2 * np.sqrt(3) / 2, rel=0.01)
    assert abs(lattice.angle) < 33


@pytest.mark.parametrize("angle", [0, 17, 30, 90])
@pytest.mark.parametrize("count", [2, 3, 500])
def test_a_single_row(angle, count):
    image = check(5 * np.arange(count) * np.exp(1j * np.radians(angle)), 1e-9)
    assert image.hex.lattice.spacing == pytest.approx(5)


@pytest.mark.parametrize("seed", range(5))
def test_distant_noisy_patches_stay_whole(seed):
    points = np.concatenate(
        [block(8, 8, start) for start in (0, 150, 130 * SIXTH, 90 + 70 * SIXTH)]
    )
    image = check(points + noise(points.size, 0.03, seed), 0.1)
    assert image.shape == (138, 158)


def test_rounded_and_gently_bent():
    cells = block(60, 60)
    check(np.round(cells * 4.3 * np.exp(0.2j)), 0.8)
    check(np.round(cells * 137.3 + 4e6 + 5e6j).astype(np.complex64), 1)
    check(cells + 0.1j * np.sin(cells.real / 12), 0.21)


def test_order_does_not_matter_and_exact_points_give_a_regular_lattice():
    points = block(7, 9) * 15 * np.exp(0.3j)
    order = np.random.default_rng(0).permutation(points.size)
    image = hx.from_points(points.real, points.imag, np.arange(63))
    xr.testing.assert_identical(
        image, hx.from_points(points.real[order], points.imag[order], order)
    )
    expected = plane((7, 9), spacing=15, angle=np.degrees(0.3))
    xr.testing.assert_allclose(image, expected, atol=1e-12)


def test_visium(reference):
    spots = pd.read_csv(reference / "data/other/visium_tissue_positions_list.csv", header=None)
    image = check((spots[5] + 1j * spots[4]).to_numpy(), 0.8)
    rows = hx.from_points(spots[5], spots[4], spots[2])
    assert image.shape == (78, 102)
    assert (rows == rows.r).sum() == 4992
    tissue = spots[spots[1] == 1]
    check((tissue[4] - 1j * tissue[5]).to_numpy(), 0.8)


def test_telescope(reference):
    camera = np.load(reference / "data/other/lst_muon_images.npz")
    image = hx.from_points(camera["pix_x"], camera["pix_y"], camera["image"])
    assert image.shape == (3, 55, 55)
    assert image.hex.lattice.spacing == pytest.approx(0.05, rel=1e-4)
    np.testing.assert_array_equal(image.hex.at(camera["pix_x"], camera["pix_y"]), camera["image"])


def test_labelled_and_lazy_values():
    points = block(3, 4)
    x, y = (xr.DataArray(part, dims="spot") for part in (points.real, points.imag))
    values = xr.DataArray(
        np.arange(24, dtype="f4").reshape(12, 2), {"time": [7, 8]}, ("spot", "time"), "t", {"a": 1}
    )
    image = hx.from_points(x, y, values, crs="EPSG:6933")
    assert (image.dims, image.name, image.attrs) == (("time", "r", "q"), "t", {"a": 1})
    np.testing.assert_array_equal(image.sel(time=8), values[:, 1].values.reshape(3, 4), strict=True)
    with no_compute():
        lazy = hx.from_points(x, y, values.chunk(spot=5, time=1), crs="EPSG:6933")
        assert hx.from_points(x, y, da.ones(12)).name is None
    xr.testing.assert_identical(lazy.compute(), image)


def test_pandas_values():
    table = plane((2, 2)).hex.to_points()
    table["count"] = pd.array([1, None, 3, 4], "Int64")
    counts = hx.from_points(table["x"], table["y"], table["count"])
    assert (counts.name, counts.count()) == ("count", 3)
    both = hx.from_points(table["x"], table["y"], table[["field", "count"]])
    np.testing.assert_array_equal(both.sel(column="count"), counts)
    with pytest.raises(ValueError, match="different orders"):
        hx.from_points(table["x"], table["y"], table["field"][::-1])
    with pytest.raises(TypeError, match="'field' holds"):
        hx.from_points(table["x"], table["y"], table["field"].astype(str))


def test_like_lines_images_up():
    image = plane(spacing=3, angle=50, crs="EPSG:6933")
    few = image.hex.to_points()[100:101]
    part = hx.from_points(few["x"], few["y"], few["field"], like=image)
    xr.testing.assert_identical(part, image.where(image == 100))
    with pytest.raises(ValueError, match="another lattice"):
        hx.from_points(few["x"] + 1.2, few["y"], [1], like=image)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (noise(300, 1), r"no hexagonal lattice.*misfit is 0\.\d\d"),
        (noise(12, 1), "misfit"),
        (np.ravel(np.arange(9) + 1j * np.arange(9)[:, None]), "misfit.*from_raster"),
        (block(9, 9) + 0.4 * (np.arange(81) == 17), "at point 17"),
        (np.append(block(4, 4), 2), "points 2 and 16 are duplicates"),
        (np.append(block(4, 4), 2 + 1e-7), "points 2 and 16 are duplicates"),
        (np.append(block(4, 4), block(4, 4) + 1e-9), "duplicate"),
        (np.append(block(2, 2), 1e7 + 1e7 * SIXTH), "GiB.*far from"),
        (np.append(block(2, 2), 1e30 + 1e30j), "stray"),
        (np.append(block(2, 2), np.nan), "NaN.*point 4"),
        (block(1, 1), "one point"),
        (block(0, 0), "non-zero"),
    ],
)
def test_bad_points(points, message):
    with pytest.raises(ValueError, match=message):
        hx.from_points(points.real, points.imag, np.ones(points.size))


def test_values_must_match_the_points():
    with pytest.raises(ValueError, match=r"\(2, 3\) and the points \(2,\)"):
        hx.from_points([0, 1], [0, 0], np.ones((2, 3)))


def test_a_table_has_each_valid_cell_of_each_slice():
    image = plane((4, 5)).expand_dims(time=pd.date_range("2024", periods=2)).astype("f4")
    image = image.where(image % 3 > 0).assign_coords(valid=image < 10).transpose("q", "time", "r")
    table = image.hex.to_points()
    assert list(table) == ["time", "x", "y", "field"]
    assert table["field"].tolist() == [1, 2, 4, 5, 7, 8] * 2
    assert table["field"].dtype == np.float32
    pd.testing.assert_frame_equal(image.chunk(3).hex.to_points(), table)
    assert list(image.rename("x").hex.to_points())[-1] == "value"
    assert (image * np.nan).hex.to_points().empty


def test_a_table_of_a_globe_has_each_cell_once():
    assert len(globe(4).fillna(0).hex.to_points()) == 162
    smos = xr.DataArray(np.ones((10, 513, 513)), isea.globe_coords(), ("diamond", "r", "q"))
    table = smos.sel(diamond=2, r=[35], q=[-397]).drop_vars("cell_id").hex.to_points()
    np.testing.assert_allclose(table.values, [[3.50204, 42.36641, 2018318, 1]], atol=1e-5, rtol=0)
    assert list(table) == ["lon", "lat", "cell_id", "value"]


def test_a_table_keeps_time_zones_and_loses_no_column():
    image = hx.from_axial([[1.0, np.nan, 3.0]])
    days = pd.date_range("2024-01-01", periods=2, tz="Asia/Tokyo")
    assert list(image.expand_dims(time=days).hex.to_points()["time"]) == list(days.repeat(2))
    for dim in ("x", "value"):
        with pytest.raises(ValueError, match=f"name '{dim}'.*rename"):
            image.expand_dims(dim).hex.to_points()
