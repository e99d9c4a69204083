"""Parents, children and compacted sets, against the package h3."""

import h3.api.basic_int as h3
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hexarray as hx
from tests.grids.samples import disk, patch, plane, world
from tests.support import no_compute

PARIS = 0x851FB467FFFFFFF


def listed(image):
    cells = image.hex.to_h3()
    return pd.Series(cells.values, cells["cell_ids"].values.astype(np.int64))


def random_values(cells):
    return pd.Series(np.random.default_rng(0).random(len(cells)), sorted(cells))


def families(values, resolution):
    return values.groupby([h3.cell_to_parent(cell, resolution) for cell in values.index])


def inherited(values, resolution):
    pairs = [(c, v) for cell, v in values.items() for c in h3.cell_to_children(cell, resolution)]
    return pd.Series(dict(sorted(pairs)))


@pytest.mark.parametrize("statistic", ["mean", "sum", "count", "min", "max"])
@pytest.mark.parametrize("cells", [disk(rings=12)[100:], world(2)[::3]], ids=["flat", "globe"])
def test_statistics_of_the_valid_descendants(cells, statistic):
    values = random_values(cells)
    image, own = hx.from_h3(values), h3.get_resolution(cells[0])
    for resolution in (own, own - 1, 0):
        expected = families(values, resolution).agg(statistic).astype(float)
        found = image.hex.to_parent(resolution, statistic)
        pd.testing.assert_series_equal(listed(found), expected, rtol=1e-12)
        assert int(found.count()) == len(expected)
    with no_compute():
        lazy = image.chunk(r=9, q=11).hex.to_parent(0, statistic)
    xr.testing.assert_allclose(lazy.compute(), found)


@settings(max_examples=25)
@given(st.integers(0, 11), st.integers(0, 12), st.integers(0, 90), st.integers(0, 2), st.booleans())
def test_both_ways_beside_a_pentagon_and_its_seams(pentagon, resolution, start, rings, on_globe):
    around = h3.grid_disk(h3.get_pentagons(resolution)[pentagon], 3)
    values = random_values(h3.grid_disk(around[start % len(around)], rings))
    like = hx.from_h3(values, like=hx.globe("H3", (resolution + 1) % 5)[:1]) if on_globe else None
    image = hx.from_h3(values, like=like)
    finer, coarser = resolution + 1 + start % 2, max(0, resolution - 1 - start % 3)
    children = image.hex.to_children(finer)
    pd.testing.assert_series_equal(listed(children), inherited(values, finer))
    assert children.chunks or int(children.count()) == len(inherited(values, finer))
    parents = listed(image.hex.to_parent(coarser))
    pd.testing.assert_series_equal(parents, families(values, coarser).mean(), rtol=1e-12)


def test_whole_globes_give_whole_globes():
    coarse, fine = hx.globe("H3", 1), hx.globe("H3", 3)
    xr.testing.assert_identical(fine.hex.to_parent(1).compute(), coarse.compute())
    xr.testing.assert_identical(coarse.compute().hex.to_children(3), fine.compute())
    for resolution in (0, 1):
        assert coarse.fillna(0).hex.to_parent(resolution, "count").sum() == 842
    with no_compute():
        assert coarse.hex.to_children(15).shape == hx.globe("H3", 15).shape


def test_batches_subbands_and_single_diamonds():
    image = patch().astype("f4").assign_attrs(units="K").expand_dims(time=[1, 2]).T
    parents = image.hex.to_parent(4)
    assert (parents.dtype, parents.name, parents.attrs) == (np.float32, "field", {"units": "K"})
    xr.testing.assert_equal(parents.sel(time=2), image.sel(time=2).hex.to_parent(4))
    assert image.hex.to_parent(4, "count").attrs == {}
    globe = hx.from_h3(random_values(world(2)))
    approx = hx.wavedec(globe, "sqrt7-haar", level=1)["level_1"]["approx"]
    pd.testing.assert_series_equal(listed(approx.hex.to_children(2)), inherited(listed(approx), 2))
    one = globe.sel(diamond=3)
    pd.testing.assert_series_equal(listed(one.hex.to_parent(0)), families(listed(one), 0).mean())


@pytest.mark.parametrize("centre", [PARIS, h3.get_pentagons(5)[2]])
def test_a_compacted_set_opens(centre):
    compacted = random_values(h3.compact_cells(h3.grid_disk(centre, 14)))
    assert len({*map(h3.get_resolution, compacted.index)}) > 2
    for resolution in (5, 6):
        image = hx.from_h3(compacted, resolution=resolution)
        pd.testing.assert_series_equal(listed(image), inherited(compacted, resolution))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: hx.from_h3([PARIS, h3.cell_to_parent(PARIS, 2)], [1, 2], resolution=5),
            "overlaps",
        ),
        (lambda: hx.from_h3([PARIS], [1], resolution=4), r"to_parent\(4\)"),
        (lambda: hx.from_h3([PARIS], [1], resolution=16), "0 to 15"),
        (lambda: hx.from_h3(world(0), np.ones(122), resolution=15), "GiB"),
        (lambda: hx.globe("H3", 0).compute().hex.to_children(15), r"GiB.*chunk\(\)"),
        (lambda: patch().hex.to_children(4), "to_parent"),
        (lambda: patch().hex.to_parent(6), "to_children"),
        (lambda: patch().hex.to_parent(4, "median"), "'mean', 'sum'"),
        (lambda: plane().hex.to_parent(1), "not on H3"),
        (lambda: hx.globe("SMOS").hex.to_parent(1), "not on H3"),
        (lambda: (hx.globe("H3", 12) > 0).hex.to_h3(), r"\.where\(\)"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
