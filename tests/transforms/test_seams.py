"""A globe's results are those of a flat image that the test unfolds by itself."""

from functools import partial

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hexarray as hx
import hexarray_skimage as ski
from hexarray.engine import passes, windows
from hexarray.surface import icosahedron
from tests.globes import corners, in_body, point, random_globe, unfolded
from tests.support import no_compute
from tests.transforms.cases import assert_same, assert_same_trees, chunkings

# An edge, and a bank with as many levels as that edge allows.
CASES = [
    ((12, 0), "hex-orth-axial", 2),
    ((8, 4), "hex-bior-rot1", 2),
    ((-6, 14), "hex-frame-courant", 1),
    ((9, 9), "sqrt3-bior", 3),
    ((16, -10), "sqrt7-haar", 2),
]


def assert_matches(part, flat, edge=None):
    """Every value that a diamond has is the flat image's; with `edge`, it has all in its body."""
    expected = flat.reindex(r=part.r, q=part.q).transpose(*part.dims).values
    compared = part.notnull().values
    if edge:
        compared = compared | in_body(edge, *np.meshgrid(part.q, part.r))
    assert compared.any()
    np.testing.assert_allclose(part.values[compared], expected[compared], rtol=0, atol=1e-11)


def check_tree(transform, edge, bank, level, gaps, diamonds=(0, 3, 6, 9)):
    globe = random_globe(edge, gaps=gaps)
    coeffs = transform(globe, bank, level=level)
    for diamond in diamonds:
        flat = transform(unfolded(globe, edge, diamond), bank, level=level)
        for depth in range(1, level + 1):
            node = coeffs[f"level_{depth}"].to_dataset().sel(diamond=diamond)
            for name in node.data_vars:
                own = int(node.edge_q), int(node.edge_r)
                assert_matches(node[name], flat[f"level_{depth}"][name], own)


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize(("edge", "bank", "level"), CASES)
@pytest.mark.parametrize("transform", [hx.wavedec, hx.swt])
def test_coefficients_are_those_of_the_unfolded_globe(transform, edge, bank, level, gaps):
    check_tree(transform, edge, bank, level, gaps)


FILTERS = {
    "mra": partial(hx.mra, level=2),
    "convolve": lambda image: hx.convolve(image, hx.Filter([(2, -1), (0, 3)], [1.0, -2.0])),
    "gaussian": partial(ski.filters.gaussian, sigma=1.5),
    "sobel": ski.filters.sobel,
    "laplace": ski.filters.laplace,
    "median": ski.filters.median,
    "unsharp_mask": partial(ski.filters.unsharp_mask, preserve_range=True),
    "difference_of_gaussians": partial(ski.filters.difference_of_gaussians, low_sigma=1),
    "dilation": ski.morphology.dilation,
    "erosion": partial(ski.morphology.erosion, footprint=ski.morphology.hexagon(2)),
    "denoise_wavelet": partial(ski.restoration.denoise_wavelet, sigma=0.5, wavelet_levels=2),
    "denoise_bilateral": partial(ski.restoration.denoise_bilateral, sigma_color=1.0),
    "denoise_nl_means": partial(ski.restoration.denoise_nl_means, patch_distance=2, h=1.0),
}


def check_filter(name, edge):
    globe = random_globe(edge, gaps=0.1)
    result = FILTERS[name](globe)
    np.testing.assert_array_equal(result.isnull(), globe.isnull().broadcast_like(result))
    for diamond in (0, 2, 5, 9):
        part, flat = result.sel(diamond=diamond), FILTERS[name](unfolded(globe, edge, diamond))
        np.testing.assert_allclose(
            part, flat.reindex(r=part.r, q=part.q).where(part.notnull()), rtol=0, atol=1e-6
        )


@pytest.mark.parametrize("edge", [(11, 0), (8, 2)])
@pytest.mark.parametrize("name", FILTERS)
def test_a_filter_gives_what_it_does_on_the_unfolded_globe(name, edge):
    check_filter(name, edge)


@pytest.mark.parametrize(
    "check",
    [
        partial(check_tree, hx.wavedec, *CASES[1], 0),
        partial(check_tree, hx.swt, *CASES[1], 0),
        partial(check_filter, "mra", (8, 2)),
        partial(check_filter, "gaussian", (11, 0)),
    ],
)
def test_those_checks_fail_when_a_seam_is_cut(check, monkeypatch):
    whole = windows.unfolding

    def but_one(surface, diamonds, box, has_margin, at, window):
        hidden = tuple(-1 if (at, one) == (0, 1) else one for one in diamonds)
        return whole(surface, hidden, box, has_margin, at, window)

    monkeypatch.setattr(windows, "unfolding", but_one)
    with pytest.raises(AssertionError):
        check()


@st.composite
def globes_and_banks(draw):
    bank = draw(st.sampled_from([*(bank for _, bank, _ in CASES), "dd-3-2", "hex-haar"]))
    level = draw(st.integers(1, 2))
    edge = np.array(draw(st.tuples(st.integers(-3, 3), st.integers(-3, 3)).filter(any)))
    dilation = hx.filter_bank(bank).dilation
    edge = np.linalg.matrix_power(dilation if len(dilation) == 2 else 2 * np.eye(2), level) @ edge
    gaps, seed = draw(st.sampled_from([0, 0.1, 0.9])), draw(st.integers(0, 99))
    globe = random_globe(tuple(edge.astype(int).tolist()), gaps=gaps, seed=seed)
    diamonds = draw(st.just(range(10)) | st.permutations(range(10)).map(lambda order: order[:4]))
    return globe.sel(diamond=list(diamonds)), bank, level


@given(globes_and_banks(), st.sampled_from([hx.wavedec, hx.swt]), st.data())
@settings(max_examples=20)
def test_any_edge_mask_and_chunks_give_the_answer_in_memory_and_come_back(case, transform, data):
    globe, bank, level = case
    coeffs = transform(globe, bank, level=level)
    assert_same(hx.waverec(coeffs), globe)
    chunks = data.draw(chunkings(globe.isel(diamond=0)))
    with no_compute():
        lazy = transform(globe.chunk(chunks | {"diamond": 4}), bank, level=level)
        back = hx.waverec(lazy)
    assert_same_trees(lazy.compute(), coeffs)
    assert_same(back.compute(), globe)


@pytest.mark.parametrize("edge", [(1, 0), (1, 1), (2, 2), (8, 2), (-3, 7), (6, 0)])
def test_every_cell_sees_each_neighbour_once(edge):
    globe = random_globe(edge)
    cells = globe.notnull()
    assert int(cells.sum()) == 10 * icosahedron(edge).cells_in_diamond + 2
    diamond, r, q = np.nonzero(cells.values)
    q, r = globe.q.values[q], globe.r.values[r]
    here, pairs = np.array([diamond, q, r]).T.tolist(), []
    for step in (1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1):
        there = icosahedron(edge).locate(diamond, q + step[0], r + step[1]).T.tolist()
        pairs += [(tuple(a), tuple(b)) for a, b in zip(here, there, strict=True) if b[0] >= 0]
    assert len(set(pairs)) == len(pairs) == 6 * len(here) - 12
    assert set(pairs) == {(b, a) for a, b in pairs}


@pytest.mark.parametrize(("edge", "bank", "level"), CASES)
@pytest.mark.parametrize(
    "unchanged",
    [
        partial(ski.filters.gaussian, sigma=0.01),
        partial(ski.restoration.denoise_tv_chambolle, weight=1e-13),
        lambda band: hx.waverec(hx.swt(band, level=1)),
        lambda band: hx.mra(band, level=1).sum("scale", skipna=False),
    ],
)
def test_bands_that_pass_a_filter_can_be_put_back(edge, bank, level, unchanged):
    globe = random_globe(edge, gaps=0.1)
    coeffs = hx.wavedec(globe, bank, level=level)
    for node in coeffs.children.values():
        for name in node.data_vars:
            node[name] = unchanged(node[name])
    assert_same(hx.waverec(coeffs), globe, 1e-9)


def test_a_filter_of_a_subband_sees_across_seams_beyond_its_margin():
    coeffs = hx.wavedec(random_globe((98, 14)), "sqrt7-haar", level=1)
    smooth = ski.filters.gaussian(coeffs["level_1"]["approx"], 2)
    expected = ski.filters.gaussian(hx.waverec(coeffs, level=1), 2)
    # The low-pass is symmetric, so away from the vertices a margin repeats the neighbours' cells.
    places = point(expected.q, expected.r)
    vertices = corners((int(expected.edge_q), int(expected.edge_r)), 0).values()
    far = xr.concat([abs(places - vertex) for vertex in vertices], "vertex").min("vertex") > 13
    assert float(abs(smooth - expected).where(far).max()) < 1e-12


@pytest.mark.parametrize("edge", [(9, 0), (8, 2), (-3, 7)])
def test_passes_over_the_tiles_of_a_globe_give_the_answer_in_memory(edge, monkeypatch):
    globe = random_globe(edge, gaps=0.1)
    calls = [
        lambda image: ski.measure.label(image > 0),
        lambda image: ski.morphology.remove_small_objects(image > 0, max_size=5),
        lambda image: ski.filters.threshold_otsu(image),
        partial(ski.feature.canny, low_threshold=0.5, high_threshold=0.8, use_quantiles=True),
    ]
    expected = [call(globe) for call in calls]
    monkeypatch.setattr(passes, "SMALL_SLICE", 0)
    for call, wanted in zip(calls, expected, strict=True):
        found = call(globe.chunk(diamond=2, r=6, q=7))
        xr.testing.assert_allclose(xr.DataArray(found).compute(), xr.DataArray(wanted))
