"""The quality table: ``python -m tests.benchmarks.quality``. Every figure is deterministic.

The rule of `denoise_wavelet` was fitted on other photographs than these. Both edge detectors get
their best settings from other discs than those that are scored.
"""

import sys
from functools import cache, partial
from itertools import product
from typing import NamedTuple

import numpy as np
import skimage
from rich.console import Console
from rich.table import Table
from scipy import ndimage

import hexarray as hx
import hexarray_skimage as ski
from tests.benchmarks import scenes
from tests.support import ragged_gaps

NOISE = 0.08
DISC_NOISE = 0.45
TUNING_SEEDS, SCORED_SEEDS = range(100, 106), range(10)

denoise = ski.restoration.denoise_wavelet


class Row(NamedTuple):
    name: str
    value: float
    least: float = -np.inf
    most: float = np.inf


@cache
def photographs(sample):
    return [sample(scenes.photograph(name)) for name in scenes.PHOTOGRAPHS]


def mean_psnr(method, sample=scenes.on_hexagons, correlation=0.0, sigma_of=lambda clean: NOISE):
    """The score of ``method(noisy, sigma)``."""
    rng, scores = np.random.default_rng(0), []
    for clean in photographs(sample):
        sigma = sigma_of(clean)
        noisy = clean + sigma * scenes.unit_noise(clean.shape, rng, correlation)
        scores.append(scenes.psnr(clean, method(noisy, sigma)))
    return np.mean(scores)


def non_local_means(image, sigma):
    return skimage.restoration.denoise_nl_means(image, 5, 6, h=0.7 * sigma, sigma=sigma)


def estimating(image, sigma, **options):
    return denoise(image, **options)


def white_noise_rows():
    ours = mean_psnr(denoise)
    theirs = mean_psnr(skimage.restoration.denoise_wavelet, scenes.on_squares)
    means = mean_psnr(non_local_means, scenes.on_squares)
    yield Row("scikit-image's denoise_wavelet, on squares, dB", theirs)
    yield Row("scikit-image's non-local means, on squares, dB", means)
    yield Row("denoise_wavelet, dB", ours)
    yield Row("  over scikit-image's", ours - theirs, least=2.6)
    yield Row("  over non-local means", ours - means, least=0.25)
    yield Row("  sigma estimated", mean_psnr(partial(estimating, correlation=0)))
    yield Row(
        "  sigma and correlation estimated", mean_psnr(partial(estimating, correlation="auto"))
    )
    for method in ("BayesShrink", "VisuShrink"):
        yield Row(f"  {method}", mean_psnr(partial(denoise, method=method)))


def correlated_noise_rows():
    score = partial(mean_psnr, correlation=0.8)
    yield Row("Correlated noise, dB", score(partial(denoise, correlation=0.8)), least=27.4)
    yield Row("  taken as white", score(denoise))
    yield Row("  correlation estimated", score(partial(denoise, correlation="auto")))
    yield Row("  sigma and correlation estimated", score(partial(estimating, correlation="auto")))


def growing_sigma(clean):
    x = clean.hex.xy()[0].where(clean.notnull())
    return NOISE * (0.5 + x / x.max())


def with_one_number(image, sigma):
    return denoise(image, float(np.sqrt((sigma**2).mean())))


def uneven_noise_rows():
    ours, plain = (mean_psnr(one, sigma_of=growing_sigma) for one in (denoise, with_one_number))
    yield Row("Noise that grows threefold, sigma as an image, dB", ours)
    yield Row("  over its root mean square", ours - plain, least=1.0)


def coast_rows():
    clean = scenes.on_hexagons(scenes.terrain(), side=1)
    noisy = clean + 25 * scenes.unit_noise(clean.shape, np.random.default_rng(0))
    sea = ragged_gaps(clean.shape, width=12)
    coast = ndimage.binary_dilation(sea, [[0, 1, 1], [1, 1, 1], [1, 1, 0]], iterations=3) & ~sea
    with_sea, without = (
        float(((denoise(image, 25) - clean).where(coast) ** 2).mean())
        for image in (noisy.where(~sea), noisy)
    )
    yield Row("Error within 3 cells of a coast, over none", np.sqrt(with_sea / without), most=1.15)


def sobel_spread(sobel, x, y):
    """The range over directions of the response to a wave 6 pixels long, in % of the mean."""
    responses = []
    for angle in np.radians(np.arange(0, 180, 2.5)):
        phase = 2 * np.pi / 6 * (x * np.cos(angle) + y * np.sin(angle))
        responses.append(float(np.hypot(sobel(np.sin(phase)), sobel(np.cos(phase)))[4, 4]))
    return 100 * np.ptp(responses) / np.mean(responses)


def sobel_rows():
    cells = hx.from_axial(np.zeros((9, 9)), spacing=scenes.ROW_HEIGHT**-0.5)
    ours = sobel_spread(ski.filters.sobel, *cells.hex.xy())
    yield Row("sobel's range over directions, %", ours, most=0.25)
    yield Row("  scikit-image's", sobel_spread(skimage.filters.sobel, *np.mgrid[:9, :9]))


@cache
def noisy_discs(seed):
    clean, outline = scenes.discs(seed)
    return clean + np.random.default_rng(seed).normal(0, DISC_NOISE, clean.shape), outline


def tuned_f_score(detector, settings):
    def score(setting, seeds):
        cases = map(noisy_discs, seeds)
        return np.mean([scenes.f_score(detector(image, *setting), line) for image, line in cases])

    return score(max(settings, key=partial(score, seeds=TUNING_SEEDS)), SCORED_SEEDS)


def canny(image, width, high, share):
    # The noise in the gradient falls with the square of the width.
    threshold = high * 8 * DISC_NOISE / width**2
    return ski.feature.canny(image, width, share * threshold, threshold)


def wavelet_edges(image, *thresholds):
    return ski.feature.wavelet_edges(image, DISC_NOISE, *thresholds)["edges"]


def edge_rows():
    widths, highs = (2, 3, 3.5, 4, 4.5, 5), (0.6, 0.7, 0.8, 0.9, 1.1)
    theirs = tuned_f_score(canny, product(widths, highs, (0.4, 0.55, 0.7, 0.85)))
    ours = tuned_f_score(wavelet_edges, product((0.5, 1), (1.25, 1.5, 1.75, 2)))
    yield Row("canny on noisy discs, best F-score", theirs, most=0.85)
    yield Row("wavelet_edges, best F-score", ours, least=theirs)
    yield Row("  with its default thresholds", tuned_f_score(wavelet_edges, [()]))


def main():
    table, missed = Table("Measure", "Figure", "Target", box=None), False
    groups = white_noise_rows, correlated_noise_rows, uneven_noise_rows, coast_rows
    for rows in (*groups, sobel_rows, edge_rows):
        for name, value, least, most in rows():
            short = not least <= value <= most
            missed |= short
            bounds = f"≥ {least:.3g}" * bool(least > -np.inf), f"≤ {most:.3g}" * (most < np.inf)
            table.add_row(name, f"{value:.3f}", "".join(bounds) + " missed" * short)
    Console(width=100).print(table)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
