import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import hexarray as hx
from hexarray.lattice import cell_outline, nearest_cell
from tests.support import no_compute

IMAGE = hx.from_axial(np.arange(20.0).reshape(4, 5), spacing=2, origin=(10, 20), angle=30)


def test_cells_lie_where_the_formula_says():
    x, y = (float(part.sel(q=3, r=2)) for part in IMAGE[1:, 2:].hex.xy())
    expected = 10 + 20j + 2 * (3 + 2 * np.exp(1j * np.pi / 3)) * np.exp(1j * np.pi / 6)
    assert complex(x, y) == pytest.approx(expected)
    assert (IMAGE.hex.lattice.kind, IMAGE.hex.lattice.angle) == ("hexagonal", pytest.approx(30))


@pytest.mark.parametrize(
    ("given_dtype", "dtype"), [("f4", "f4"), (">f4", "f4"), ("f2", "f4"), ("i2", "f8"), ("?", "f8")]
)
def test_values_become_floats(given_dtype, dtype):
    image = hx.from_axial(np.ones((2, 2), given_dtype))
    assert image.dtype == dtype
    assert (image == 1).all()


def test_masked_values_become_gaps_without_changing_the_input():
    masked = np.ma.masked_equal([[1.0, -999.0]], -999)
    with no_compute():
        lazy = hx.from_axial(da.from_array(masked))
    for image in (hx.from_axial(masked), lazy):
        np.testing.assert_array_equal(image.values, [[1, np.nan]])
    assert masked.data[0, 1] == -999


def test_a_lost_lattice_is_restored_with_the_labels():
    part = IMAGE[1:, 2:].rename("a")
    lost = part.reset_coords(drop=True)
    with pytest.raises(ValueError, match="from_axial"):
        _ = lost.hex.lattice
    xr.testing.assert_identical(hx.from_axial(lost, spacing=2, origin=(10, 20), angle=30), part)
    xr.testing.assert_identical(hx.from_axial(lost, like=IMAGE), part)
    xr.testing.assert_equal(hx.from_axial(part.values, like=part), part)


def test_the_crs_is_the_one_that_rioxarray_reads():
    pytest.importorskip("rioxarray")
    assert hx.from_axial([[1.0]], crs="EPSG:6933").rio.crs.to_epsg() == 6933


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1.0, 2.0], {}, "two axes"),
        (np.ones((0, 3)), {}, "no cells"),
        ([[1.0]], {"spacing": 0}, "positive"),
        ([[1.0]], {"origin": (0, np.nan)}, "two finite"),
        ([[1.0]], {"angle": "north"}, "degrees"),
        ([[1.0]], {"crs": "nonsense"}, "names no CRS"),
        ([[1.0]], {"like": IMAGE}, "same shape"),
        (xr.DataArray([[1.0]], dims=("y", "x")), {}, "from_raster"),
        (IMAGE[::-1], {}, r"step by \+1"),
        (IMAGE.coarsen(r=2).mean(), {}, "not integers"),
    ],
)
def test_bad_input_names_its_cause(values, options, message):
    with pytest.raises(ValueError, match=message):
        hx.from_axial(values, **options)


def test_stacked_lattices_are_refused():
    stack = xr.concat(
        [IMAGE, hx.from_axial(IMAGE.values)], "time", coords="different", compat="equals"
    )
    with pytest.raises(ValueError, match="differs along 'time'"):
        _ = stack.hex.lattice


@given(st.floats(-4, 4), st.floats(0.3, 3), st.floats(-2, 2), st.floats(-2, 2))
def test_any_lattice_knows_its_cells(shear, height, x, y):
    lattice = hx.Lattice((0, 0), (1, 0), (shear, height))
    all_x, all_y = lattice.xy(*np.mgrid[-60:60, -12:12])
    near_x, near_y = lattice.xy(*nearest_cell(lattice, x, y))
    assert np.hypot(near_x - x, near_y - y) == pytest.approx(np.hypot(all_x - x, all_y - y).min())
    corner_x, corner_y = cell_outline(lattice).T
    area = abs(corner_x @ np.roll(corner_y, 1) - corner_y @ np.roll(corner_x, 1)) / 2
    assert area == pytest.approx(lattice.cell_area)


def test_a_list_of_masked_arrays_keeps_its_gaps():
    row = np.ma.masked_equal(np.float32([1, -999]), -999)
    for values in ([row, row], [[row], [row]], (np.ma.stack([row]),)):
        image = hx.from_axial(values)
        assert image.dtype == "float32"
        np.testing.assert_array_equal(image.values.reshape(-1, 2)[-1], [1, np.nan])


def test_a_dask_array_gives_an_image_no_name():
    assert hx.from_axial(da.ones(IMAGE.shape), like=IMAGE).name is None
