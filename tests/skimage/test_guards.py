"""Arguments that would exhaust memory, and images of different places."""

import numpy as np
import pytest

import hexarray as hx
import hexarray_skimage as ski
from hexarray import memory

VALUES = np.random.default_rng(0).random((50, 60))
HERE, THERE = (hx.from_axial(VALUES, crs=f"EPSG:326{zone}") for zone in (32, 33))
filters, feature, restoration, metrics = ski.filters, ski.feature, ski.restoration, ski.metrics


@pytest.mark.parametrize(
    "call",
    [
        lambda image: restoration.cycle_spin(image, np.sqrt, 999),
        lambda image: restoration.cycle_spin(image, np.sqrt, 10**6),
        lambda image: restoration.cycle_spin(image.chunk(r=5), np.sqrt, 200),
        lambda image: filters.gaussian(image, 1500),
        lambda image: filters.gaussian(image.chunk(), 1500),
        lambda image: filters.unsharp_mask(image, 1500),
        lambda image: filters.difference_of_gaussians(image, 1, 1500),
        lambda image: filters.threshold_local(image, 9001),
        lambda image: filters.threshold_local(image, 30001, "mean"),
        lambda image: filters.sato(image, [1500]),
        lambda image: filters.frangi(image, range(1, 10**10)),
        lambda image: filters.threshold_otsu(image, 10**9),
        lambda image: filters.threshold_yen(image, 10**9),
        lambda image: filters.threshold_multiotsu(image, nbins=10**5),
        lambda image: feature.canny(image, 1500),
        lambda image: feature.hessian_matrix(image, 1500),
        lambda image: feature.structure_tensor(image, 1500),
        lambda image: feature.blob_log(image, max_sigma=1500),
        lambda image: feature.blob_log(image, num_sigma=10**8),
        lambda image: feature.peak_local_max(image, 10**4),
        lambda image: ski.transform.pyramid_gaussian(image, sigma=1500),
        lambda image: ski.exposure.equalize_adapthist(image, 1, nbins=10**9),
        lambda image: metrics.structural_similarity(image, image, win_size=2001, data_range=1),
        lambda image: restoration.richardson_lucy(image.chunk(), ski.morphology.hexagon(1), 10**7),
        lambda image: restoration.denoise_tv_chambolle(hx.globe("ISEA4H", 11), max_num_iter=10**9),
    ],
)
def test_what_would_not_fit_in_four_gigabytes_is_refused(call, monkeypatch):
    monkeypatch.setattr(memory, "_limits", lambda: [(4 * 10**9, "ulimit leaves")])
    with pytest.raises(ValueError, match="memory that ulimit leaves"):
        call(HERE)


@pytest.mark.parametrize(
    "call",
    [
        lambda other: filters.sobel(HERE, other > 0.1),
        lambda other: filters.laplace(HERE, mask=other > 0.1),
        lambda other: filters.gaussian(HERE, out=other.copy()),
        lambda other: filters.apply_hysteresis_threshold(HERE, 0.1, other),
        lambda other: feature.canny(HERE, mask=other > 0.1),
        lambda other: feature.wavelet_edges(HERE, other, levels=2),
        lambda other: feature.peak_local_max(HERE, labels=other > 0.1),
        lambda other: feature.hessian_matrix_eigvals([HERE, HERE, other]),
        lambda other: restoration.inpaint_biharmonic(HERE, other > 0.9),
        lambda other: restoration.cycle_spin(HERE, filters.sobel, 1, func_kw={"mask": other > 0}),
        lambda other: ski.exposure.equalize_hist(HERE, mask=other > 0.1),
        lambda other: ski.color.label2rgb(HERE > 0.5, other),
        lambda other: ski.util.random_noise(HERE, "localvar", local_vars=other),
        lambda other: metrics.mean_squared_error(HERE, other),
        lambda other: metrics.peak_signal_noise_ratio(HERE, other),
        lambda other: metrics.structural_similarity(HERE, other, data_range=1),
        lambda other: metrics.normalized_root_mse(HERE, other),
    ],
)
def test_the_same_numbers_in_another_zone_are_another_place(call):
    call(HERE)
    with pytest.raises(ValueError, match=r"32N.*33N"):
        call(THERE)
