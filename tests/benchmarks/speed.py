"""The speed table: ``python -m tests.benchmarks.speed [WORD ...]`` runs the rows with a WORD.

Every call is public, warm and on one thread. Ours, the peer and a plain copy of the array take
turns, and the best time of each counts.
"""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import cv2
import numpy as np
import pywt
import skimage
import xarray as xr
from rich.console import Console
from rich.table import Table

import hexarray as hx
import hexarray_skimage as ski
from hexarray.grids.isea import globe_coords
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
    array: np.ndarray | None = None


@cache
def scene(rows, columns=None, dtype="float32"):
    clean = skimage.transform.resize(skimage.data.camera(), (rows, columns or rows), order=1)
    return (clean + np.random.default_rng(0).normal(0, NOISE, clean.shape)).astype(dtype)


@cache
def with_gaps(side):
    return hx.from_axial(np.where(ragged_gaps((side, side), width=12), np.nan, scene(side)))


def globe():
    values = scene(10 * 513, 513).reshape(10, 513, 513)
    image = xr.DataArray(values, globe_coords(), ("diamond", "r", "q"))
    return image.where(image.hex.lonlat()[0].notnull())


def round_trip(image):
    return hx.waverec(hx.wavedec(image, "hex-orth-axial", level=4))


def pywt_round_trip(array):
    return pywt.waverec2(pywt.wavedec2(array, "db2", level=4), "db2")


def transform_rows():
    same_cells = scene(1619)
    for name, image, array, target in [
        ("4000², float32", lambda: hx.from_axial(scene(LARGE)), scene(LARGE), 8),
        ("4000², float64", None, scene(LARGE, dtype="float64"), 6),
        ("4000², ragged gaps", partial(with_gaps, LARGE), scene(LARGE), 2.5),
        ("SMOS globe", globe, same_cells, None),
    ]:
        ours = partial(round_trip, image() if image else hx.from_axial(array))
        peer = partial(pywt_round_trip, array)
        yield Row(f"wavedec + waverec, {name}", ours, "PyWavelets", peer, target, array)

    array = scene(SMALL)
    ours = partial(hx.swt, hx.from_axial(array), "hex-orth-axial", level=4)
    yield Row("swt, 1008²", ours, "PyWavelets", partial(pywt.swt2, array, "db2", 4), 5, array)


def denoising_rows():
    for name, image, array, target in [
        ("1008²", hx.from_axial(scene(SMALL)), scene(SMALL), 15),
        ("1008², ragged gaps", with_gaps(SMALL), scene(SMALL), None),
        ("SMOS globe", globe(), scene(1619), None),
    ]:
        ours = partial(ski.restoration.denoise_wavelet, image, sigma=NOISE)
        peer = partial(skimage.restoration.denoise_nl_means, array, 5, 6, 0.7 * NOISE, sigma=NOISE)
        yield Row(f"denoise_wavelet, {name}", ours, "non-local means", peer, target, array)


def filter_rows():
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
            yield Row(f"{name}, {case}", *pair, target if has_target else None, array)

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
        yield Row(f"{name}, 4000²", call, "OpenCV", peer, 1, array)


def start_and_thread_rows():
    image = hx.from_axial(np.tile(scene(LARGE), (2, 2))).chunk(2048)
    for name, lazy in [
        ("wavedec + waverec", round_trip(image)),
        ("denoise_wavelet", ski.restoration.denoise_wavelet(image, sigma=NOISE)),
    ]:
        two, one = (partial(lazy.persist, scheduler="threads", num_workers=n) for n in (2, 1))
        yield Row(f"two dask threads, {name}, 8000²", two, "one thread", one, 1.6)

    ours, peer = (
        partial(subprocess.run, [sys.executable, "-c", f"import {names}"], check=True)
        for names in ("hexarray", "xarray, dask.array")
    )
    yield Row("import hexarray", ours, "xarray, dask.array", peer, round(1 / 1.5, 2))


def best_times(calls, rounds=5, seconds=4.0):
    """Run the calls in turn, for at least so many rounds and seconds after one to warm up."""
    times, start = [], time.perf_counter()
    while len(times) <= rounds or time.perf_counter() - start < seconds:
        times.append([])
        for call in calls:
            before = time.perf_counter()
            call()
            times[-1].append(time.perf_counter() - before)
    return np.min(times[1:], axis=0)


def main(words):
    cv2.setNumThreads(1)
    table = Table(
        "Call", "Ours, ms", "Peer", "Peer, ms", "Times faster", "Target", "Copies", box=None
    )
    missed = False
    for rows in (transform_rows, denoising_rows, filter_rows, start_and_thread_rows):
        for row in rows():
            if words and not any(word in row.name for word in words):
                continue
            copy = [] if row.array is None else [row.array.copy]
            ours, peer, *copied = best_times([row.ours, row.peer, *copy])
            short = bool(row.target and peer / ours < row.target)
            missed |= short
            table.add_row(
                row.name,
                f"{ours * 1e3:.1f}",
                row.peer_name,
                f"{peer * 1e3:.1f}",
                f"{peer / ours:.2f}",
                "" if row.target is None else f"{row.target}{' missed' * short}",
                f"{ours / copied[0]:.1f}" if copied else "",
            )
    Console(width=130).print(table)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
