import math

import numpy as np
import pytest
import pywt

import hexarray as hx
from hexarray import design

DYADIC = [[2, 0], [0, 2]]
HAT = ([-1, 0, 1], [0.5, 1, 0.5])


def daubechies(order):
    wavelet = pywt.Wavelet(f"db{order}")
    return [(range(2 * order), np.sqrt(2) * np.array(taps)) for taps in wavelet.filter_bank[2:]]


@pytest.mark.parametrize(("order", "exponent"), [(2, 1.0), (3, 1.415), (4, 1.776), (10, 3.402)])
def test_daubechies_wavelets(order, exponent):
    low, high = daubechies(order)
    assert design.sum_rules(2, low) == design.vanishing_moments(high) == order
    assert design.sobolev_exponent(2, low) == pytest.approx(exponent, abs=1e-3)
    assert design.condition_e(2, low)
    assert design.reconstruction_residual(2, [low, high], [low, high]) < 1e-14


@pytest.mark.parametrize("order", [1, 2, 5, 8])
def test_b_splines_far_from_the_origin(order):
    values = [math.comb(order, n) / 2 ** (order - 1) for n in range(order + 1)]
    spline = 5000 + np.arange(order + 1), values
    assert design.sum_rules(2, spline) == order
    assert design.sobolev_exponent(2, spline) == pytest.approx(order - 0.5, abs=1e-6)


@pytest.mark.parametrize("name", ["sqrt5-bior3", "sqrt7-bior"])
def test_exponent_is_the_decay_of_the_cascaded_differences(name):
    bank = hx.filter_bank(name)
    count = abs(np.linalg.det(bank.dilation))

    def roughness(depth):
        _, (offsets, values) = design.equivalent_filter(
            [(bank.dilation, bank.synthesis[0])] * depth
        )
        offsets = offsets - offsets.min(axis=0) + 4
        grid = np.zeros(offsets.max(axis=0) + 5)
        grid[tuple(offsets.T)] = values
        return sum((np.diff(grid, 4, axis) ** 2).sum() for axis in (0, 1)) / count**depth

    measured = np.log(roughness(3) / roughness(4)) / np.log(count)
    assert measured == pytest.approx(bank.sobolev().synthesis, abs=0.05)


def test_unequal_stretches_give_a_lower_bound():
    rectangle = np.indices((2, 4)).reshape(2, -1).T, np.ones(8)
    assert 0 < design.sobolev_exponent([[2, 0], [0, 4]], rectangle) <= 0.5


def test_filters_without_sum_rules():
    assert design.sum_rules(2, ([0, 1], [2, 2])) == 0
    assert design.sum_rules(2, ([0, 2], [1, 1])) == 0
    assert design.sobolev_exponent(DYADIC, ([(0, 0)], [4])) == pytest.approx(-1)
    assert not design.condition_e(DYADIC, ([(0, 0)], [4]))
    assert design.vanishing_moments(HAT) == 0
    with pytest.raises(ValueError, match=r"sum to \|det M\| = 2, got 4"):
        design.sobolev_exponent(2, ([0, 1], [2, 2]))


@pytest.mark.parametrize("reach", [60, 10**6])
def test_too_wide_a_filter_is_refused(reach):
    with pytest.raises(ValueError, match=r"too wide.*limit"):
        design.sobolev_exponent(DYADIC, ([(0, 0), (reach, 0), (0, reach)], [2, 1, 1]))


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("hex-orth-axial", "3-fold axial"),
        ("hex-orth-rot1", "3-fold rotational"),
        ("hex-lift-courant", "6-fold axial"),
        ("sqrt5-orth", "4-fold rotational"),
        ("quincunx-5-33", "4-fold axial"),
        ("dd-3-1", "mirror"),
        ("dd-3-2", "none"),
    ],
)
def test_symmetry(name, expected):
    assert str(hx.filter_bank(name).symmetry()) == expected


def test_gains_are_the_norms_of_the_equivalent_filters():
    bank = hx.filter_bank("sqrt7-bior")
    stages = [(b.dilation, b.analysis) for b in (bank, bank.mirrored(), bank)]
    for level, gains in enumerate(design.level_gains(stages)):
        before = [(dilation, filters[0]) for dilation, filters in stages[:level]]
        dilation, filters = stages[level]
        for channel in 0, 3:
            _, (_, values) = design.equivalent_filter([*before, (dilation, filters[channel])])
            assert gains[channel] == pytest.approx(np.linalg.norm(values) / 7 ** (level + 1))


def test_gains_at_depth_and_without_decimation():
    bank = hx.filter_bank("hex-orth-rot2")
    np.testing.assert_allclose(bank.noise_gains(40), 2.0**-40)
    np.testing.assert_allclose(design.level_gains([(1, [HAT])] * 2) ** 2, [[1.5], [70 / 16]])
    assert design.level_gains([]).size == 0
    with pytest.raises(ValueError, match="must agree"):
        design.level_gains([(2, [HAT]), (2, [HAT, HAT])])


def test_frequency_response_is_the_fourier_transform():
    values = np.random.default_rng(0).standard_normal((4, 6))
    indices = np.moveaxis(np.indices(values.shape), 0, -1)
    taps = indices.reshape(-1, 2), values.ravel()
    response = design.frequency_response(taps, 2 * np.pi * indices / values.shape)
    np.testing.assert_allclose(response, np.fft.fft2(values), atol=1e-13)
    with pytest.raises(ValueError, match="last axis of length 2"):
        design.frequency_response(taps, [0, 1, 2])


def test_cascade_matches_pywavelets():
    low, high = daubechies(3)
    *functions, _ = pywt.Wavelet("db3").wavefun(level=5)
    for highpass, expected in zip([None, high], functions, strict=True):
        points, values = design.cascade(2, low, highpass, levels=5)
        np.testing.assert_allclose(points.ravel() * 32, np.arange(len(values)))
        np.testing.assert_allclose(values, expected[1 : len(values) + 1], atol=1e-13)


def test_cascade_of_the_courant_mask_is_a_pyramid():
    points, values = design.cascade(DYADIC, hx.filter_bank("hex-frame-courant").synthesis[0])
    q, r = points.T
    np.testing.assert_allclose(values, 1 - np.abs([q, r, q + r]).max(axis=0))


@pytest.mark.parametrize("levels", [0, 100])
def test_cascade_refuses_levels_out_of_range(levels):
    with pytest.raises(ValueError, match="levels must be from 1 to"):
        design.cascade(2, HAT, levels=levels)
