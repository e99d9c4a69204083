"""The speed table: ``python -m tests.benchmarks.speed FOLDER [WORD ...]``.

FOLDER has the real files, and the words choose rows. Every call is public, warm and on one thread
unless its row says otherwise. Ours and the peer take turns, and the best time of each counts.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import cv2
import dask
import numpy as np
import pywt
import skimage
import xarray as xr
from rich.console import Console
from rich.table import Table

import hexarray as hx
import hexarray_skimage as ski
from hexarray.engine import masks
from tests.benchmarks import bm3d_peer, h3_cells, kriging
from tests.support import ragged_gaps

NOISE = 0.08
# Sides are no powers of two, at which cache conflicts slow the peers.
SMALL, LARGE = 1008, 4000


class Row(NamedTuple):
    name: str
    ours: Callable
    peer_name: str
    peer: Callable
    target: float | None


@cache
def scene(rows, columns=None, dtype="float32"):
    clean = skimage.transform.resize(skimage.data.camera(), (rows, columns or rows), order=1)
    return (clean + np.random.default_rng(0).normal(0, NOISE, clean.shape)).astype(dtype)


@cache
def with_gaps(side):
    return hx.from_axial(np.where(ragged_gaps((side, side), width=12), np.nan, scene(side)))


def globe():
    cells = hx.globe("SMOS").compute()
    return cells + scene(10 * 513, 513).reshape(cells.shape)


def real_pass(folder):
    """The pass with 37,563 valid cells."""
    files = sorted((folder / "data/smos/l2_subset").glob("*SMUDP2*"))
    passes = (hx.open_smos(one, variables=["Soil_Moisture"])["Soil_Moisture"] for one in files)
    return next(one for one in map(xr.DataArray.load, passes) if one.count() == 37_563)


def round_trip(image, bank="hex-orth-axial", level=4):
    return hx.waverec(hx.wavedec(image, bank, level=level))


def pywt_round_trip(array, level=4):
    return pywt.waverec2(pywt.wavedec2(array, "db2", level=level), "db2")


def unplanned(call):
    """The call as the first on its gaps, which finds no plan to reuse."""
    masks._plans.clear()
    return call()


def transform_rows(folder):
    large, earth = scene(LARGE), scene(1620, 1618)
    stack = np.random.default_rng(0).normal(size=(5000, 62, 62)).astype("float32")
    for name, image, array, target, bank, level in [
        ("the SMOS globe", globe(), earth, 3, "hex-orth-axial", 4),
        ("one SMOS pass", real_pass(folder), earth, 5, "hex-orth-axial", 4),
        ("4000²", None, large, 8, "hex-orth-axial", 4),
        ("4000², float64", None, scene(LARGE, dtype="float64"), 6, "hex-orth-axial", 4),
        ("4000², ragged gaps", with_gaps(LARGE), large, 2.5, "hex-orth-axial", 4),
        ("510², 3 levels", None, scene(510), 1, "hex-orth-axial", 3),
        ("5,000 slices of 62², 2 levels", None, stack, 2, "hex-orth-axial", 2),
        ("4000², 3 levels of sqrt7-haar", None, large, 2, "sqrt7-haar", 3),
        ("4000², 3 levels of sqrt3-haar", None, large, 2, "sqrt3-haar", 3),
    ]:
        ours = partial(round_trip, hx.from_axial(array) if image is None else image, bank, level)
        peer = partial(pywt_round_trip, array, level)
        is_ragged = "pass" in name or "ragged" in name
        first = partial(unplanned, ours)
        yield Row(f"round trip, {name}", first if is_ragged else ours, "PyWavelets", peer, target)
        if name.startswith(("the SMOS", "510")):
            yield Row(f"round trip, {name}, first call", first, "PyWavelets", peer, None)

    array = scene(SMALL)
    ours = partial(hx.swt, hx.from_axial(array), "hex-orth-axial", level=4)
    yield Row("swt, 1008²", ours, "PyWavelets", partial(pywt.swt2, array, "db2", 4), 5)


def denoising_rows(_):
    for name, image, array, target in [
        ("1008²", hx.from_axial(scene(SMALL)), scene(SMALL), 15),
        ("1008², ragged gaps", with_gaps(SMALL), scene(SMALL), None),
        ("SMOS globe", globe(), scene(1619), None),
    ]:
        ours = partial(ski.restoration.denoise_wavelet, image, sigma=NOISE)
        peer = partial(skimage.restoration.denoise_nl_means, array, 5, 6, 0.7 * NOISE, sigma=NOISE)
        yield Row(f"denoise_wavelet, {name}", ours, "non-local means", peer, target)

    image = hx.from_axial(scene(SMALL))
    sigma = (0 * image + NOISE * (0.5 + image.q / SMALL)).astype("float32")
    ours, peer = (partial(ski.restoration.denoise_wavelet, image, one) for one in (sigma, NOISE))
    yield Row("denoise_wavelet, an image as sigma", ours, "a number as sigma", peer, 0.5)
    ours, peer = bm3d_peer.speed_pair(scene(300), NOISE)
    yield Row("denoise_nl_bayes, 300²", ours, "bm3d", peer, 3)


def filter_rows(_):
    def calls(library):
        return {
            "sobel": library.filters.sobel,
            "gaussian": partial(library.filters.gaussian, sigma=2),
            "median": library.filters.median,
            "canny": partial(library.feature.canny, sigma=2),
        }

    ours, theirs = calls(ski), calls(skimage)
    targets = {"sobel": 12, "gaussian": 4, "median": 60, "canny": 7}
    for case, image, array, has_target in [
        ("1008²", hx.from_axial(scene(SMALL)), scene(SMALL), True),
        ("1008², ragged gaps", with_gaps(SMALL), scene(SMALL), False),
        ("SMOS globe", globe(), scene(1619), False),
    ]:
        for name, target in targets.items():
            pair = partial(ours[name], image), "scikit-image", partial(theirs[name], array)
            yield Row(f"{name}, {case}", *pair, target if has_target else None)

    array = scene(LARGE)
    as_bytes = skimage.util.img_as_ubyte(array.clip(0, 1))
    opencv = {
        "sobel": lambda: cv2.magnitude(cv2.Sobel(array, -1, 1, 0), cv2.Sobel(array, -1, 0, 1)),
        "gaussian": lambda: cv2.GaussianBlur(array, (0, 0), 2),
        "median": lambda: cv2.medianBlur(array, 3),
        "canny": lambda: cv2.Canny(cv2.GaussianBlur(as_bytes, (0, 0), 2), 0.1 * 255, 0.2 * 255),
    }
    for name, peer in opencv.items():
        call = partial(ours[name], hx.from_axial(array))
        yield Row(f"{name}, 4000²", call, "OpenCV", peer, 1)


def job_rows(folder):
    ours, peer = h3_cells.speed_pair()
    yield Row("from_h3, gaussian, to_h3, 823,543 cells", ours, "h3ronpy, pandas", peer, 10)
    for name, ours, peer in kriging.speed_pairs(folder):
        yield Row(name, ours, "griddata", peer, 1)


def on_cores(count, call):
    with dask.config.set(num_workers=count):
        return call()


def demo(cache=None):
    """Run the demo, with the kernels of `cache` or else with none."""
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {
            "NUMBA_CACHE_DIR": cache or folder,
            "PYTHONPATH": str(Path.cwd()),
        }
        command = [sys.executable, "-m", "hexarray", "demo"]
        subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)


def start_and_thread_rows(_):
    image = hx.from_axial(scene(LARGE))
    for name, call, target in [
        ("denoise_wavelet", partial(ski.restoration.denoise_wavelet, image, sigma=NOISE), 1.7),
        ("round trip", partial(round_trip, image), 1.3),
    ]:
        two, one = (partial(on_cores, count, call) for count in (2, 1))
        yield Row(f"two cores, {name}, 4000²", two, "one core", one, target)

    ours, peer = (
        partial(subprocess.run, [sys.executable, "-c", f"import {names}"], check=True)
        for names in ("hexarray", "xarray, dask.array")
    )
    yield Row("import hexarray", ours, "xarray, dask.array", peer, round(1 / 1.5, 2))
    with tempfile.TemporaryDirectory() as kernels:
        yield Row("the first hexarray demo", demo, "the second", partial(demo, kernels), 0.4)


def best_times(calls, rounds=5, seconds=2.0, patience=10.0):
    """Run the calls in turn after a round to warm up: for so many rounds, or fewer if slow."""
    times = []
    while (
        len(times) < 2
        or (spent := np.sum(times[1:])) < seconds
        or (len(times) <= rounds and spent < patience)
    ):
        times.append([])
        for call in calls:
            before = time.perf_counter()
            call()
            times[-1].append(time.perf_counter() - before)
    return np.min(times[1:], axis=0)


def main(folder, *words):
    cv2.setNumThreads(1)
    dask.config.set(num_workers=1)
    table = Table("Call", "Ours, ms", "Peer", "Peer, ms", "Times faster", "Target", box=None)
    missed = False
    for rows in (transform_rows, denoising_rows, filter_rows, job_rows, start_and_thread_rows):
        for row in rows(Path(folder)):
            if words and not any(word in row.name for word in words):
                continue
            ours, peer = best_times([row.ours, row.peer])
            short = bool(row.target and peer / ours < row.target)
            missed |= short
            table.add_row(
                row.name,
                f"{ours * 1e3:.1f}",
                row.peer_name,
                f"{peer * 1e3:.1f}",
                f"{peer / ours:.2f}",
                "" if row.target is None else f"{row.target}{' missed' * short}",
            )
    Console(width=130).print(table)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if sys.argv[1:] else __doc__)
