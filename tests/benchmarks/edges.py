"""`wavelet_edges` against `canny` at several levels of noise: ``python -m tests.benchmarks.edges``.

At each level both get their best settings from other discs than those that are scored. Every
figure is deterministic.
"""

from functools import cache, partial
from itertools import product

import numpy as np
from rich.console import Console
from rich.table import Table

import hexarray_skimage as ski
from tests.benchmarks import scenes

NOISES = 0.05, 0.1, 0.2, 0.3, 0.45, 0.6
TUNING_SEEDS, SCORED_SEEDS = range(100, 106), range(10)
# The width, the high threshold in proportion to the gradient's noise, and the low one's share.
CANNY_SETTINGS = list(
    product((1.5, 2, 2.5, 3, 3.5, 4, 5), (0.6, 0.75, 0.9, 1.1, 1.5, 2), (0.4, 0.55, 0.7, 0.85))
)
WAVELET_SETTINGS = list(product((0.5, 1), (1.25, 1.5, 2, 3, 4)))

discs = cache(scenes.discs)


@cache
def noisy_discs(noise, seed):
    clean, _ = discs(seed)
    return clean + np.random.default_rng(seed).normal(0, noise, clean.shape)


def canny(image, noise, width, high, share):
    # The noise in the gradient falls with the square of the width.
    threshold = high * 8 * noise / width**2
    return ski.feature.canny(image, width, share * threshold, threshold)


def wavelet_edges(image, noise, *thresholds):
    return ski.feature.wavelet_edges(image, noise, *thresholds)["edges"]


def score(detector, noise, seeds, setting=()):
    found = (detector(noisy_discs(noise, seed), noise, *setting) for seed in seeds)
    pairs = zip(found, seeds, strict=True)
    return np.mean([scenes.f_score(edges, discs(seed)[1]) for edges, seed in pairs])


def main():
    table = Table(
        "Noise", "canny", "Its setting", "wavelet_edges", "Its setting", "By default", box=None
    )
    for noise in NOISES:
        cells = [f"{noise}"]
        for detector, settings in (canny, CANNY_SETTINGS), (wavelet_edges, WAVELET_SETTINGS):
            best = max(settings, key=partial(score, detector, noise, TUNING_SEEDS))
            cells += [f"{score(detector, noise, SCORED_SEEDS, best):.3f}", str(best)]
        table.add_row(*cells, f"{score(wavelet_edges, noise, SCORED_SEEDS):.3f}")
    Console(width=100).print(table)


if __name__ == "__main__":
    main()
