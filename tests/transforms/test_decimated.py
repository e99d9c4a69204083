import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hexarray as hx
from tests.support import no_compute
from tests.transforms.cases import (
    KINDS_OF_BANK,
    analysed,
    assert_same,
    assert_same_trees,
    cells_of,
    chunkings,
    images,
    random_image,
)


@pytest.mark.parametrize("bank", hx.list_banks())
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-11), ("float32", 2e-5)])
def test_every_bank_gives_back_a_ragged_image(bank, dtype, tolerance):
    image = random_image(bank, (37, 50), gaps=0.3, start=(-20, -7), dtype=dtype)
    image = image.rename("depth").assign_attrs(units="m")
    assert_same(hx.waverec(hx.wavedec(image, bank, level=3)), image, tolerance)


@pytest.mark.parametrize("bank", KINDS_OF_BANK)
@given(data=st.data(), level=st.integers(0, 7))
def test_any_image_comes_back(bank, data, level):
    image = data.draw(images(bank))
    assert_same(hx.waverec(hx.wavedec(image, bank, level=level)), image)


@pytest.mark.parametrize("values", [[[3.0]], [[np.nan]], np.full((9, 9), np.nan), np.eye(1, 30)])
def test_degenerate_images_come_back(values):
    image = hx.from_axial(values)
    result = hx.waverec(hx.wavedec(image, level=12))
    assert_same(result, image)
    assert result.values.flags.writeable


@pytest.mark.parametrize("gaps", [0, 0.001, 0.3])
@pytest.mark.parametrize("bank", ["hex-orth-axial", "sqrt5-orth"])
def test_an_image_of_many_pieces_equals_its_chunks(bank, gaps):
    image = random_image(bank, (700, 1100), gaps=gaps)
    coeffs = hx.wavedec(image, bank, level=3)
    assert_same(hx.waverec(coeffs), image)
    assert_same_trees(hx.wavedec(image.chunk(r=300, q=330), bank, level=3).compute(), coeffs)


@pytest.mark.parametrize("bank", KINDS_OF_BANK[:-1])
def test_coefficients_follow_the_definition(bank):
    image = random_image(bank, (9, 11), gaps=0.3, start=(-4, 3))
    coeffs, cells = hx.wavedec(image, bank, level=2), cells_of(image)
    for name in ("level_1", "level_2"):
        cells, *details = analysed(cells, hx.filter_bank(bank), image.hex.lattice.kind)
        for band, expected in enumerate(details, 1):
            assert cells_of(coeffs[name]["detail"].sel(band=band)) == pytest.approx(expected)
    assert cells_of(coeffs["level_2"]["approx"]) == pytest.approx(cells)


@pytest.mark.parametrize("bank", ["hex-orth-axial", "hex-bior-axial2", "hex-frame-ring"])
@pytest.mark.parametrize("chunks", [None, {"r": 5, "q": 9}])
def test_periodization_follows_the_formula(bank, chunks):
    image = random_image(bank, (8, 24))
    coeffs = hx.wavedec(
        image.chunk(chunks) if chunks else image, bank, level=3, mode="periodization"
    )
    approx = image.values
    for level in (1, 2, 3):
        approx, *details = (
            sum(
                value / 4 * np.roll(approx, (-r, -q), (0, 1))[::2, ::2]
                for (q, r), value in zip(one.offsets, one.values, strict=True)
            )
            for one in hx.filter_bank(bank).analysis
        )
        np.testing.assert_allclose(coeffs[f"level_{level}"]["detail"], details, atol=1e-12)
    np.testing.assert_allclose(coeffs["level_3"]["approx"], approx, atol=1e-12)
    assert_same(hx.waverec(coeffs).compute(), image)


def test_periodization_is_orthogonal_at_any_labels():
    image = random_image("hex-orth-axial", (12, 20), start=(-5, 3))
    coeffs = hx.wavedec(image, level=1, mode="periodization")
    energy = 4 * sum((coeffs["level_1"][name] ** 2).sum() for name in ("approx", "detail"))
    assert float(energy) == pytest.approx(float((image**2).sum()))
    assert_same(hx.waverec(coeffs), image)


@pytest.mark.parametrize("bank", KINDS_OF_BANK)
@settings(max_examples=6)
@given(data=st.data(), level=st.integers(1, 3))
def test_chunks_change_nothing(bank, data, level):
    image = data.draw(images(bank))
    chunked = image.chunk(data.draw(chunkings(image)))
    with no_compute():
        lazy = hx.wavedec(chunked, bank, level=level)
        rebuilt = hx.waverec(hx.threshold(lazy, 0.0))
    assert_same_trees(lazy.compute(), hx.wavedec(image, bank, level=level))
    assert_same(rebuilt.compute(), image)


@pytest.mark.parametrize("bank", ["hex-orth-axial", "hex-haar", "sqrt5-orth", "dd-3-2"])
def test_an_approximation_of_a_plane_is_that_plane_at_its_centres(bank):
    def plane(image):
        x, y = image.hex.xy()
        return 2 * x - 3 * y

    image = plane(random_image(bank, (120, 120), start=(-30, 11)))
    approx = hx.waverec(hx.wavedec(image, bank, level=2), level=2)
    assert float(abs(approx - plane(approx)).median()) < 1e-8


@pytest.mark.parametrize("bank", ["hex-orth-axial", "sqrt5-orth", "quincunx-5-13"])
def test_valid_marks_the_nearest_coarse_centres(bank):
    image = random_image(bank, (14, 17), gaps=0.7)
    coeffs = hx.wavedec(image, bank, level=1)
    approx = coeffs["level_1"]["approx"]
    fine, coarse = (
        (x + 1j * y).transpose("r", "q").values for x, y in (image.hex.xy(), approx.hex.xy())
    )
    distances = abs(fine[image.notnull().values][:, None, None] - coarse)
    nearest = (distances <= distances.min(axis=(1, 2), keepdims=True) + 1e-9).any(axis=0)
    np.testing.assert_array_equal(approx["valid"], nearest & approx.notnull())
    np.testing.assert_array_equal(hx.waverec(coeffs, level=1), approx.where(approx["valid"]))


def test_a_coarse_level_is_rebuilt_from_the_deeper_ones():
    image = random_image("hex-orth-axial", (40, 45), gaps=0.3)
    deep, shallow = (hx.wavedec(image, level=level) for level in (4, 2))
    assert_same(hx.waverec(deep, level=2), hx.waverec(shallow, level=2))


def test_turned_boxes_do_not_grow_from_level_to_level():
    coeffs = hx.wavedec(hx.from_square(np.zeros((400, 400))), "quincunx-5-13", level=6)
    assert 50 <= coeffs["level_6"].sizes["q"] <= 50 + 16


@pytest.mark.parametrize("dilation", [[[2, 0], [0, -2]], [[2, 2], [0, 2]], [[0, 2], [-2, 2]]])
def test_a_bank_with_any_dilation_runs(dilation):
    haar = hx.filter_bank("hex-haar")
    bank = hx.FilterBank(dilation, haar.analysis, haar.synthesis)
    image = random_image(bank, (25, 31), gaps=0.2)
    lazy = hx.wavedec(image.chunk(r=9, q=12), bank, level=3)
    assert_same_trees(lazy.compute(), hx.wavedec(image, bank, level=3))
    assert_same(hx.waverec(lazy).compute(), image)


@pytest.mark.parametrize("lazy", [False, True])
def test_batch_dims_in_any_order_have_their_own_gaps(lazy):
    image = random_image("hex-haar", (3, 2, 12, 15), gaps=0.3).rename(dim_0="time", dim_1="band")
    image[1] = np.nan
    image = image.assign_coords(time=[5, 6, 7], height=("r", np.arange(12.0)), site="A")
    image = image.transpose("q", "time", "r", "band")
    coeffs = hx.wavedec(image.chunk(time=2, q=6) if lazy else image, level=2)
    assert_same(hx.waverec(coeffs).compute(), image)
    one = image.sel(time=7)
    assert_same(hx.waverec(coeffs.sel(time=7)).compute(), one)
    assert_same_trees(coeffs.sel(time=7).compute(), hx.wavedec(one, level=2))


def test_a_subband_is_an_image():
    detail = hx.wavedec(random_image("hex-haar", (20, 20), gaps=0.2), level=1)["level_1"]["detail"]
    assert_same(hx.waverec(hx.wavedec(detail, level=2)), detail)


def test_the_tree_is_linear_and_reads_nan_as_zero():
    image = random_image("hex-haar", (20, 20), gaps=0.2).rename("a")
    coeffs = hx.wavedec(image, level=2)
    assert_same(hx.waverec(coeffs * 2), image * 2)
    zeroed = coeffs.copy(deep=True)
    coeffs["level_1"]["detail"].values[...] = np.nan
    zeroed["level_1"]["detail"].values[...] = 0
    assert_same(hx.waverec(coeffs), hx.waverec(zeroed))


@pytest.mark.parametrize("dtype", ["int16", "uint8", "bool", ">f8"])
def test_other_dtypes_keep_their_values(dtype):
    image = hx.from_axial(np.arange(30.0).reshape(5, 6)).astype(dtype)
    assert_same(hx.waverec(hx.wavedec(image)), image.astype(float))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_region_is_the_clipped_image(lazy):
    image = random_image("hex-haar", (60, 70), gaps=0.2, start=(-5, -9))
    coeffs, region = hx.wavedec(image.chunk(20) if lazy else image, level=3), (40, 20, 90, 60)
    assert_same(hx.waverec(coeffs, region=region).compute(), image.hex.clip(region))
    coarse = hx.waverec(coeffs, level=1).hex.clip(region).compute()
    assert_same(hx.waverec(coeffs, level=1, region=region).compute(), coarse)


def test_one_tile_of_a_terabyte_is_computed_alone():
    image = hx.from_axial(da.ones((2**19, 2**19), chunks=1024, dtype="float32"))
    result = hx.waverec(hx.wavedec(image, level=2))
    np.testing.assert_allclose(result[5000:5002, 9000:9002], 1, rtol=1e-5)


IMAGE = hx.from_axial(np.ones((8, 12)))
INFINITE = IMAGE.where((IMAGE.r != 5) | (IMAGE.q != 7), np.inf)


@pytest.mark.parametrize(
    ("image", "options", "error", "message"),
    [
        (np.ones((4, 4)), {}, TypeError, "from_axial"),
        (IMAGE.reset_coords(drop=True), {}, ValueError, "no lattice.*from_axial"),
        (IMAGE[::2], {}, ValueError, r"step by \+1"),
        (IMAGE.to_dataset(name="a"), {}, TypeError, "one variable"),
        (IMAGE, {"wavelet": "hex-orth-axal"}, ValueError, "hex-orth-axial"),
        (IMAGE, {"wavelet": "sqrt5-haar"}, ValueError, "hexagonal.*square"),
        (INFINITE, {}, ValueError, "infinite at r=5, q=7"),
        (INFINITE.expand_dims(time=1).chunk(r=3), {}, ValueError, "0 of time, r=5, q=7"),
        (IMAGE * 1j, {}, TypeError, "complex"),
        (IMAGE.astype(str), {}, TypeError, "text"),
        (IMAGE, {"level": -1}, ValueError, "negative"),
        (IMAGE, {"level": 1.5}, TypeError, "whole number"),
        (IMAGE, {"level": 10**9}, ValueError, "too deep"),
        (IMAGE, {"mode": "zero"}, ValueError, "periodization"),
        (IMAGE, {"mode": "periodization", "level": 3}, ValueError, "q has 12.*multiple of 8"),
        (IMAGE.where(IMAGE.q != 9), {"mode": "periodization"}, ValueError, "gap.*r=0, q=9"),
        (IMAGE * np.nan, {"mode": "periodization"}, ValueError, "gap.*r=0, q=0"),
        (
            hx.from_square(np.ones((5, 5))),
            {"wavelet": "sqrt5-haar", "mode": "periodization"},
            ValueError,
            "diagonal",
        ),
    ],
)
def test_bad_input_names_its_cause(image, options, error, message):
    with pytest.raises(error, match=message):
        hx.wavedec(image, **options).compute()


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda tree: tree.drop_nodes("level_1"), "no level_1"),
        (lambda tree: tree.drop_nodes("level_2"), "no level_1/approx"),
        (lambda tree: tree.drop_nodes("footprint"), "no footprint"),
        (lambda tree: tree.isel(band=[1, 0, 2]), "bands 1 to 3"),
        (lambda tree: tree.isel(band=0), "bands 1 to 3"),
        (lambda tree: tree.isel(q=slice(0, 4)), "lacks coefficients"),
    ],
)
def test_a_damaged_tree_is_refused(edit, message):
    with pytest.raises(ValueError, match=message):
        hx.waverec(edit(hx.wavedec(IMAGE, level=2)))


def test_waverec_refuses_what_is_no_tree_or_level():
    with pytest.raises(TypeError, match="DataTree"):
        hx.waverec(xr.Dataset())
    with pytest.raises(ValueError, match="deepest is 2"):
        hx.waverec(hx.wavedec(IMAGE, level=2), level=3)
