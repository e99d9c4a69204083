"""Regions against scikit-image: ``python -m tests.benchmarks.regions [WORD ...]``.

Each function and its namesake get as many cells, on a plane and on the SMOS globe. They take
turns, warm and on one thread, and the best processor time of each counts. With a WORD, only the
rows that have it run; ``plane`` and ``globe`` choose a column.
"""

import sys
import time
from functools import cache, partial
from types import SimpleNamespace

import dask
import numpy as np
import skimage
from rich.console import Console
from rich.table import Table

import hexarray as hx
import hexarray_skimage as ski
from hexarray.grids.globes import globe

TARGET = 1.5
SHAPE = ["area", "centroid", "eccentricity", "perimeter", "intensity_mean", "intensity_max"]

CALLS = {
    "watershed": lambda m, s: m.segmentation.watershed(s.field, s.markers),
    "watershed, own markers": lambda m, s: m.segmentation.watershed(s.field),
    "watershed, compact": lambda m, s: m.segmentation.watershed(s.field, 400, compactness=0.01),
    "slic": lambda m, s: m.segmentation.slic(s.field, 400, 0.1, channel_axis=None),
    "expand_labels, 3": lambda m, s: m.segmentation.expand_labels(s.labels, 3),
    "expand_labels, 30": lambda m, s: m.segmentation.expand_labels(s.markers, 30),
    "find_boundaries": lambda m, s: m.segmentation.find_boundaries(s.labels),
    "mark_boundaries": lambda m, s: m.segmentation.mark_boundaries(s.field, s.labels),
    "clear_border": lambda m, s: m.segmentation.clear_border(s.labels),
    "reconstruction": lambda m, s: m.morphology.reconstruction(s.lowered, s.field),
    "remove_small_holes": lambda m, s: m.morphology.remove_small_holes(s.mask),
    "white_tophat": lambda m, s: m.morphology.white_tophat(s.field, m.morphology.disk(3)),
    "black_tophat": lambda m, s: m.morphology.black_tophat(s.field),
    "local_maxima": lambda m, s: m.morphology.local_maxima(s.field),
    "h_maxima": lambda m, s: m.morphology.h_maxima(s.field, 0.5),
    "skeletonize": lambda m, s: m.morphology.skeletonize(s.mask),
    "find_contours": lambda m, s: m.measure.find_contours(s.field, 0.5),
    "regionprops": lambda m, s: [(r.area, r.centroid) for r in m.measure.regionprops(s.labels)],
    "regionprops_table": lambda m, s: m.measure.regionprops_table(s.labels, s.field, SHAPE),
    "regionprops_table, bbox": lambda m, s: m.measure.regionprops_table(s.labels),
    "regionprops_table, hulls": lambda m, s: m.measure.regionprops_table(
        s.labels, properties=["solidity", "feret_diameter_max", "area_filled"]
    ),
}


def scene(module, noise):
    """Blobs about twenty cells across, which cover a third of the image."""
    field = module.filters.gaussian(noise, 6)
    field = field / float(field.std())
    mask = field > 0.5
    markers = module.measure.label(module.morphology.local_minima(field))
    labels = module.measure.label(mask)
    return SimpleNamespace(
        field=field, lowered=field - 0.5, mask=mask, labels=labels, markers=markers
    )


@cache
def scenes(surface):
    """Ours, and scikit-image's with as many cells."""
    rng = np.random.default_rng(0)
    like = globe("SMOS").compute() if surface == "globe" else hx.from_axial(np.zeros((1008, 1008)))
    side = round(float(like.count()) ** 0.5)
    return scene(ski, like + rng.normal(size=like.shape)), scene(
        skimage, rng.normal(size=(side, side))
    )


def best_times(*calls, turns=2):
    times = np.empty((1 + turns, len(calls)))
    for turn, which in np.ndindex(times.shape):
        start = time.process_time()
        calls[which]()
        times[turn, which] = time.process_time() - start
    return times[1:].min(axis=0)


def main(words):
    dask.config.set(num_workers=1)
    surfaces = [name for name in ("plane", "globe") if name in words] or ["plane", "globe"]
    words = set(words) - set(surfaces)
    table, misses = Table("Function", "On", "Ours", "scikit-image", f"Ratio, at most {TARGET}"), 0
    for surface in surfaces:
        for name, call in CALLS.items():
            if not words or any(word in name for word in words):
                calls = map(partial, (call, call), (ski, skimage), scenes(surface))
                ours, theirs = best_times(*calls)
                misses += ours > TARGET * theirs
                verdict = f"{ours / theirs:.2f}" + " missed" * bool(ours > TARGET * theirs)
                table.add_row(
                    name, surface, f"{1e3 * ours:.0f} ms", f"{1e3 * theirs:.0f} ms", verdict
                )
    Console().print(table)
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
