import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hexarray as hx
from tests.support import no_compute
from tests.transforms.cases import (
    KINDS_OF_BANK,
    assert_same,
    assert_same_trees,
    cells_of,
    chunkings,
    filled,
    images,
    random_image,
)


@pytest.mark.parametrize("bank", hx.list_banks())
def test_every_bank_gives_back_a_ragged_image(bank):
    image = random_image(bank, (23, 30), gaps=0.4, start=(-20, -7)).rename("depth")
    assert_same(hx.iswt(hx.swt(image, bank, level=2)), image)


@pytest.mark.parametrize("bank", KINDS_OF_BANK)
@settings(max_examples=6)
@given(data=st.data(), level=st.integers(0, 2))
def test_any_image_comes_back_under_any_chunks(bank, data, level):
    image = data.draw(images(bank, largest=24))
    chunked = image.chunk(data.draw(chunkings(image)))
    with no_compute():
        lazy, parts = hx.swt(chunked, bank, level=level), hx.mra(chunked, bank, level=level)
        rebuilt = hx.iswt(lazy)
    assert_same_trees(lazy.compute(), hx.swt(image, bank, level=level))
    assert_same(rebuilt.compute(), image)
    xr.testing.assert_allclose(parts, hx.mra(image, bank, level=level), rtol=0, atol=1e-11)
    xr.testing.assert_allclose(parts.sum("scale", skipna=False), image, rtol=0, atol=1e-11)


@pytest.mark.parametrize("bank", ["hex-orth-axial", "sqrt5-orth"])
def test_it_holds_the_decimated_coefficients_and_follows_a_shift(bank):
    image = random_image(bank, (100, 100), start=(-50, -50))
    dense = hx.swt(image, bank, level=2)["level_2"]["detail"]
    sparse = hx.wavedec(image, bank, level=2)["level_2"]["detail"]
    q, r = np.linalg.matrix_power(hx.filter_bank(bank).dilation, 2) @ (1, -2)
    np.testing.assert_allclose(dense.sel(q=q, r=r), sparse.sel(q=1, r=-2))
    moved = hx.swt(image.roll(q=3, r=-1), bank, level=2)["level_2"]["detail"]
    np.testing.assert_allclose(moved.sel(q=q + 3, r=r - 1), dense.sel(q=q, r=r))


def test_a_scale_is_the_inverse_of_one_level():
    image = random_image("hex-bior-axial2", (30, 35), gaps=0.3)
    coeffs = hx.swt(image, "hex-bior-axial2", level=3)
    for name in ("level_1/detail", "level_3/detail", "level_3/approx"):
        coeffs[name].values[...] = 0
    part = hx.mra(image, "hex-bior-axial2", level=3).sel(scale=5.0, drop=True)
    assert_same(part, hx.iswt(coeffs))


def test_variance_peaks_at_the_scale_of_a_wave_and_sums_to_the_whole():
    x, _ = random_image("hex-haar", (200, 200)).hex.xy()
    wave = np.sin(2 * np.pi * x / 30).where(x < 600)
    variance = hx.variance_by_scale(wave.chunk(r=70), level=4).compute()
    assert float(variance.idxmax("scale")) == 10.0
    assert float(variance.sum()) == pytest.approx(float(wave.var()))


def test_absurd_depth_is_refused_before_memory_is_taken():
    for level in (25, 60):
        with pytest.raises(ValueError, match="fewer"):
            hx.swt(hx.from_axial(np.ones((9, 9))), level=level)


@given(data=st.data())
def test_convolve_follows_the_definition(data):
    image = data.draw(images("hex-haar", largest=12))
    offsets, values = [(0, 0), (2, -1), (-1, -1)], [0.5, 2.0, -3.0]
    result = hx.convolve(image.chunk(data.draw(chunkings(image))), hx.Filter(offsets, values))
    known = filled(cells_of(image), 2, "hexagonal")
    expected = {
        (q, r): np.dot(values, [known[q - dq, r - dr] for dq, dr in offsets])
        for q, r in cells_of(image)
    }
    assert cells_of(result) == pytest.approx(expected)


def test_convolve_refuses_what_is_no_kernel():
    image = hx.from_axial(np.ones((4, 4)))
    with pytest.raises(TypeError, match="Filter"):
        hx.convolve(image, np.ones((3, 3)))
    with pytest.raises(ValueError, match="1-D"):
        hx.convolve(image, hx.Filter([0, 1], [1, 1]))
