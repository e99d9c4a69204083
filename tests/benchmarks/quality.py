"""The quality table: ``python -m tests.benchmarks.quality [WORD ...]`` runs the groups with a WORD.

Every figure is deterministic. The denoisers' constants were chosen on other images than these.
"""

import sys
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import skimage
from rich.console import Console
from rich.table import Table
from scipy import ndimage

import hexarray as hx
import hexarray_skimage as ski
from tests.benchmarks import bm3d_peer, scenes
from tests.benchmarks.counts import counts_of, rates_of
from tests.support import ragged_gaps

NOISE = 0.08
TERRAIN_NOISE, TERRAIN_RANGE = 25, 500
BLUR_WIDTHS = np.geomspace(0.4, 100, 37)

denoise, nl_bayes = ski.restoration.denoise_wavelet, ski.restoration.denoise_nl_bayes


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


def noisy_terrain():
    clean = scenes.on_hexagons(scenes.terrain(), side=1)
    return clean, clean + TERRAIN_NOISE * scenes.unit_noise(clean.shape, np.random.default_rng(0))


def terrain_psnr(method):
    clean, noisy = (one / TERRAIN_RANGE for one in noisy_terrain())
    return scenes.psnr(clean, method(noisy, TERRAIN_NOISE / TERRAIN_RANGE))


def bm3d_rows():
    for name, score, least in (("photographs", mean_psnr, 0.1), ("terrain", terrain_psnr, 0.2)):
        ours, theirs = score(nl_bayes), score(bm3d_peer.on_same_cells)
        yield Row(f"BM3D on {name}, dB", theirs)
        yield Row("denoise_nl_bayes, dB", ours)
        yield Row("  over BM3D", ours - theirs, least=least)


def nl_bayes_rows():
    correlated = mean_psnr(partial(nl_bayes, correlation=0.8), correlation=0.8)
    yield Row("denoise_nl_bayes, correlated noise, dB", correlated)
    yield Row("  noise that grows threefold, dB", mean_psnr(nl_bayes, sigma_of=growing_sigma))
    yield Row("denoise_wavelet on terrain, dB", terrain_psnr(denoise))


def rmse(truth, estimate):
    return float(np.sqrt(((estimate - truth) ** 2).mean()))


def best_blur(rates, counts, exposure=None):
    def blurred(width):
        blur = partial(ski.filters.gaussian, sigma=width)
        return blur(counts) / (1 if exposure is None else blur(exposure))

    return min(rmse(rates, blurred(width)) for width in BLUR_WIDTHS)


def count_rows():
    rng, losses, lowest = np.random.default_rng(0), [], np.inf
    for is_exposed, mean, most in [
        *((False, *case) for case in ((0.05, 1.1), (0.5, 0.95), (5, 0.85))),
        *((True, mean, np.inf) for mean in (0.05, 0.5, 5)),
    ]:
        ratios = []
        for clean in photographs(scenes.on_hexagons):
            rates, exposure = rates_of(clean, mean), None
            if is_exposed:
                exposure = rates_of(0 * clean + np.exp(0.75 * rng.normal(size=clean.shape)), 1)
            share = 1 if exposure is None else exposure
            counts = counts_of(rates * share, rng)
            ours = denoise(counts, noise="poisson", exposure=exposure)
            ratios.append(rmse(rates, ours) / best_blur(rates, counts, exposure))
            losses.append(abs(float((ours * share).sum() / counts.sum()) - 1))
            lowest = min(lowest, float(ours.min()))
        name = f"Counts of {mean} a cell{' with exposure' * is_exposed}, RMSE over the best blur's"
        yield Row(name, np.mean(ratios), most=most)
    yield Row("  largest change of the total, %", 100 * max(losses), most=1)
    yield Row("  lowest value", lowest, least=0)


def coast_rows():
    clean, noisy = noisy_terrain()
    sea = ragged_gaps(clean.shape, width=12)
    coast = ndimage.binary_dilation(sea, [[0, 1, 1], [1, 1, 1], [1, 1, 0]], iterations=3) & ~sea
    with_sea, without = (
        float(((denoise(image, TERRAIN_NOISE) - clean).where(coast) ** 2).mean())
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


def main(words):
    table, missed = Table("Measure", "Figure", "Target", box=None), False
    groups = white_noise_rows, correlated_noise_rows, uneven_noise_rows, coast_rows
    for rows in (*groups, count_rows, bm3d_rows, nl_bayes_rows, sobel_rows):
        if words and not any(word in rows.__name__ for word in words):
            continue
        for name, value, least, most in rows():
            short = not least <= value <= most
            missed |= short
            bounds = f"≥ {least:.3g}" * bool(least > -np.inf), f"≤ {most:.3g}" * (most < np.inf)
            table.add_row(name, f"{value:.3f}", "".join(bounds) + " missed" * short)
    Console(width=100).print(table)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
