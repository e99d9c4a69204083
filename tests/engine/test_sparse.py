"""Blocks that are known to be empty are never read or computed."""

import dask.array as da
import h3
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback

import hexarray as hx
import hexarray_skimage as ski
from hexarray.engine import count_and_mean, readable_array
from hexarray.engine.blocks import only_blocks, repeated
from hexarray.engine.sparse import map_occupied, occupied_blocks
from hexarray.surface import icosahedron

SIDE, CHUNK = 2**17, 64


class Corner:
    """Ones in the cells of the first rows and the last columns of diamond 1."""

    def __init__(self):
        self.reads = []

    def __call__(self, window):
        self.reads.append(window)
        diamond, r, q = np.ogrid[window]
        return np.where((diamond == 1) & (r < 5) & (q > SIDE - 5), 1.0, np.nan)


@pytest.fixture
def corner():
    reader, surface = Corner(), icosahedron((SIDE, 0))
    chunks = da.core.normalize_chunks((1, CHUNK, CHUNK), (10, SIDE + 1, SIDE + 1))
    last = SIDE // CHUNK
    values = readable_array(reader, "corner", chunks, float, [(1, 0, last - 1), (1, 0, last)])
    like = hx.globe("ISEA4H", 17)
    assert like.shape[1:] == surface.box.shape
    return xr.DataArray(values, like.coords, like.dims), reader


def valid_cells(image):
    return sum(map_occupied(lambda block, _: np.count_nonzero(block > 0), image.data))


def test_forty_million_empty_blocks_cost_nothing(corner):
    image, reader = corner
    tasks = []
    with Callback(pretask=lambda key, *_: tasks.append(key)):
        smooth = ski.filters.gaussian(2 * image + 1)
        assert valid_cells(smooth) == 25
        assert valid_cells(hx.waverec(hx.wavedec(image, level=2))) == 25
        assert valid_cells(ski.restoration.denoise_wavelet(image, wavelet_levels=1)) == 25
        assert valid_cells(ski.measure.label(smooth > 0)) == 25
        assert [float(one) for one in count_and_mean(smooth)] == [25, pytest.approx(3)]
    assert len(tasks) < 2000
    assert len(reader.reads) < 200


def test_points_are_read_without_a_list_of_all_blocks():
    cells = h3.grid_disk(h3.get_pentagons(15)[5], 2)
    lat, lon = np.transpose([h3.cell_to_latlng(cell) for cell in cells])
    image = hx.from_h3(cells, np.arange(16.0))
    found, areas = (2 * image).hex.at(lon, lat), image.hex.area().hex.at(lon, lat)
    assert max(map(len, [*found.data.dask.layers.values(), *areas.data.dask.layers.values()])) < 99
    assert found.values.tolist() == [*range(0, 32, 2)]
    assert areas.values == pytest.approx([h3.cell_area(cell) for cell in cells], rel=1e-4)


def test_a_region_and_a_mask_of_fewer_dims_stay_sparse():
    cells = h3.grid_disk(h3.get_pentagons(14)[5], 6)
    lat, lon = h3.cell_to_latlng(cells[0])
    values = np.random.default_rng(0).normal(size=(2, len(cells)))
    days, land = hx.from_h3(cells, values), hx.from_h3(cells, values[0]) > 0
    region = lon - 5e-5, lat - 5e-5, lon + 5e-5, lat + 5e-5
    part = hx.waverec(hx.wavedec(days, level=1), region=region).hex.to_h3()
    assert 0 < part.sizes["cells"] < len(cells)
    xr.testing.assert_allclose(part, days.hex.clip(region).hex.to_h3())
    assert days.hex.to_h3().mean().compute() == pytest.approx(values.mean())
    assert hx.krige(days, where=land)["value"].hex.to_h3().shape == (2, (values[0] > 0).sum())
    with pytest.raises(ValueError, match=r"chunks would take .* clip it"):
        hx.wavelet_packets(days)
    with pytest.raises(ValueError, match=r"chunks would take .*\.where"):
        days.hex.area().hex.to_h3()


def test_statistics_can_be_computed_with_and_reduced():
    cells = h3.grid_disk(h3.get_pentagons(14)[5], 8)
    values = np.random.default_rng(0).normal(size=len(cells))
    image = hx.from_h3(cells, values)
    assert hx.variance_by_scale(image, level=1).sum().compute() == pytest.approx(values.var())
    assert float(ski.restoration.estimate_sigma(image)) == pytest.approx(1, rel=0.3)
    assert float(hx.krige(image)["noise"].mean()) == pytest.approx(1, rel=0.3)


def test_a_raster_takes_the_gaps_of_a_sparse_image():
    image = hx.from_h3(h3.grid_disk(h3.get_pentagons(14)[5], 1), np.arange(6.0))
    degrees = {"lat": np.arange(-85, 90, 10), "lon": np.arange(5, 360, 10)}
    twos = hx.from_raster(xr.DataArray(np.full((18, 36), 2.0), degrees), like=image)
    assert twos.where(image > 0).hex.to_h3().values == pytest.approx([2] * 5)
    assert (twos * image).hex.to_h3().sum().compute() == pytest.approx(30)


def test_repeats_are_those_of_set_dims():
    values = da.from_array(np.arange(12.0).reshape(3, 4), (2, 3))
    variable = xr.Variable(("q", "r"), only_blocks(values, frozenset({(1, 0)})))
    sizes = {"time": 3, "r": 4, "depth": 2, "q": 3}
    result = repeated(variable, sizes, {"time": (2, 1)})
    np.testing.assert_array_equal(result, variable.compute().set_dims(sizes))
    assert occupied_blocks(result) == {(0, 0, 0, 1), (1, 0, 0, 1)}


def test_variance_by_scale_reads_only_the_occupied_chunks():
    cells = h3.grid_disk(h3.get_pentagons(9)[1], 8)
    values = np.random.default_rng(0).normal(size=len(cells))
    image, tasks = hx.from_h3(cells, values), []
    with Callback(pretask=lambda key, *_: tasks.append(key)):
        assert hx.variance_by_scale(image, level=1).sum().compute() == pytest.approx(values.var())
    assert len(tasks) < image.data.npartitions


def test_what_fills_the_gaps_is_not_taken_for_sparse(corner):
    image, _ = corner
    for kept in (np.log(image), image.where(image > 0), image.notnull(), image.astype("float32")):
        assert occupied_blocks(kept.data) == occupied_blocks(image.data)
    assert occupied_blocks((image * image.hex.area()).data) == occupied_blocks(image.data)
    areas = image.hex.area()
    for masked in (areas.where(image.notnull()), image.where(areas > 0)):
        assert occupied_blocks(masked.data) == occupied_blocks(image.data)
    turned = {(q, diamond, r) for diamond, r, q in occupied_blocks(image.data)}
    assert occupied_blocks(image.transpose("q", "diamond", "r").data) == turned
    assert valid_cells(abs(hx.mra(image, level=1)) + 1) == 2 * 25
    for filled in (
        image.fillna(1).data,
        image.isnull().data,
        areas.where(image.isnull()).data,
        areas.where(image.notnull(), 0).data,
        image.where(areas > 0, 1).data,
        image.where(areas > 0, areas).data,
        (image != 1).data,
        image.data.map_blocks(np.ones_like),
    ):
        assert occupied_blocks(filled) is None
