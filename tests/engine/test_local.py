import dask.array as da
import numpy as np
import pytest
import xarray as xr

import hexarray as hx
from hexarray.engine import apply, readable_array
from tests.support import no_compute


def east_plus(tile, target):
    east = tile.source.read(
        tile.box._replace(q_start=tile.box.q_start + 1, q_stop=tile.box.q_stop + 1)
    )
    target.values[...] = east * tile.parameters[0] + tile.others[0].read(tile.box)


def test_a_function_gets_its_halo_companions_and_parameters():
    image = hx.from_axial(np.random.default_rng(0).normal(size=(3, 9, 11)))
    image, other = image.where(image < 1), image[0].drop_vars("dim_0", errors="ignore")
    factor = xr.DataArray([1.0, 2.0, 3.0], dims="dim_0")
    expected = (image.shift(q=-1) * factor + other).where(image.notnull())
    with no_compute():
        (lazy,) = apply(
            east_plus, image.chunk(r=4, q=1), other, halo=1, parameters=[factor.chunk(1)]
        )
    xr.testing.assert_allclose(lazy, expected)
    xr.testing.assert_allclose(
        apply(east_plus, image, other, halo=1, parameters=[factor])[0], expected
    )


def test_companions_must_line_up():
    image = hx.from_axial(np.ones((4, 4)))
    for other, message in [
        (hx.from_axial(np.ones((4, 4)), spacing=2), "different lattices"),
        (image.assign_coords(q=image.q + 1), "labels of 'q' differ"),
    ]:
        with pytest.raises(ValueError, match=message):
            apply(east_plus, image, other, halo=1, parameters=[1.0])


def test_tasks_read_their_own_windows_only_from_an_unedited_array():
    values, shapes = np.random.default_rng(0).normal(size=(40, 40)), []

    def reader(index):
        shapes.append(values[index].shape)
        return values[index]

    stored = hx.from_axial(
        readable_array(reader, "stored", da.ones((40, 40), chunks=20).chunks, float)
    )
    kernel = hx.Filter([(1, 0)], [1.0])
    expected = hx.convolve(hx.from_axial(values), kernel)
    xr.testing.assert_allclose(hx.convolve(stored, kernel).compute(), expected)
    assert shapes == [(22, 22)] * 4
    shapes.clear()
    xr.testing.assert_allclose(hx.convolve(stored + 1, kernel).compute(), expected + 1)
    assert shapes == [(20, 20)] * 4
