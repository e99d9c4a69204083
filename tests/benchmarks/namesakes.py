"""Time against scikit-image's namesakes: ``python -m tests.benchmarks.namesakes [WORD ...]``.

Both get as many cells, in float32, and ours get them with and without ragged gaps. Calls are warm,
run on one thread and take turns, and the least processor time of each counts.
"""

import sys
import time
from functools import partial

import dask
import numpy as np
import skimage
import xarray as xr
from rich.console import Console
from rich.table import Table

import hexarray as hx
import hexarray_skimage as ski
from tests.support import ragged_gaps

SIDE = 1008
LONGEST = 1.5
# One round Gaussian, on each lattice.
_R, _Q = np.mgrid[-4:5, -4:5]
PSF = {ski: np.exp(-(_Q**2 + _Q * _R + _R**2) / 2), skimage: np.exp(-(_Q**2 + _R**2) / 2)}


def inputs(library, gaps=False):
    photograph = skimage.transform.resize(skimage.data.astronaut(), (SIDE, SIDE), order=1)
    noise = np.random.default_rng(0).normal(0, 0.02, photograph.shape)
    rgb = (photograph + noise).clip(0, 1).astype(np.float32)
    grey = np.ascontiguousarray(rgb[..., 1])
    given = {"grey": grey, "bytes": skimage.img_as_ubyte(grey), "labels": (8 * grey).astype(int)}
    if library is skimage:
        given["rgb"] = rgb
    else:
        like = hx.from_axial(grey)
        given = {name: like.copy(data=values) for name, values in given.items()}
        given["rgb"] = xr.concat(
            [like.copy(data=one) for one in np.moveaxis(rgb, -1, 0)], "channel"
        )
        given["rgb"].data = np.ascontiguousarray(given["rgb"])
        if gaps:
            kept = ~ragged_gaps((SIDE, SIDE), width=12)
            given |= {name: given[name].where(kept) for name in ("grey", "rgb", "labels")}
    given["elements"] = library.feature.structure_tensor(given["grey"])
    given["psf"] = PSF[library]
    return given


#: The module, the function, the names of its inputs, and further arguments.
CALLS = [
    ("filters", "apply_hysteresis_threshold", "grey", {"low": 0.5, "high": 0.8}),
    ("filters", "threshold_local", "grey", {"block_size": 35}),
    ("filters", "threshold_local", "grey", {"block_size": 35, "method": "mean"}),
    ("filters", "threshold_local", "grey", {"block_size": 7, "method": "median"}),
    ("filters", "sato", "grey", {}),
    ("filters", "frangi", "grey", {}),
    ("feature", "structure_tensor", "grey", {}),
    ("feature", "hessian_matrix", "grey", {"use_gaussian_derivatives": False}),
    ("feature", "hessian_matrix", "grey", {"sigma": 3, "use_gaussian_derivatives": True}),
    ("feature", "hessian_matrix_eigvals", "elements", {}),
    ("feature", "blob_log", "grey", {}),
    ("restoration", "richardson_lucy", "grey psf", {"num_iter": 10}),
    ("filters", "threshold_li", "grey", {}),
    ("filters", "threshold_yen", "grey", {}),
    ("filters", "threshold_multiotsu", "grey", {}),
    ("filters", "threshold_mean", "grey", {}),
    ("util", "random_noise", "grey", {}),
    ("util", "img_as_float", "bytes", {}),
    ("util", "img_as_ubyte", "grey", {}),
    ("util", "invert", "grey", {}),
    ("color", "rgb2gray", "rgb", {}),
    ("color", "rgb2lab", "rgb", {}),
    ("color", "rgb2hsv", "rgb", {}),
    ("color", "label2rgb", "labels grey", {}),
    ("exposure", "adjust_sigmoid", "grey", {}),
    ("exposure", "histogram", "grey", {}),
    ("exposure", "match_histograms", "grey grey", {}),
]


def least_times(calls, rounds=2, seconds=0.5):
    times, start = [], time.process_time()
    while len(times) < rounds or time.process_time() - start < seconds:
        times.append([])
        for call in calls:
            before = time.process_time()
            call()
            times[-1].append(time.process_time() - before)
    return np.min(times, axis=0)


def main(words):
    dask.config.set(num_workers=1)
    cases = [(skimage, inputs(skimage)), (ski, inputs(ski)), (ski, inputs(ski, gaps=True))]
    table = Table("Call", "scikit-image, ms", "Ours over it", "With gaps", "", box=None)
    missed = False
    for module, name, arguments, options in CALLS:
        if words and not any(word in f"{module}.{name}" for word in words):
            continue
        calls = [
            partial(
                getattr(getattr(library, module), name),
                *map(given.get, arguments.split()),
                **options,
            )
            for library, given in cases
        ]
        theirs, *ours = least_times(calls)
        is_slow = max(ours) > LONGEST * theirs
        missed |= is_slow
        title = " ".join([name, *map(str, options.values())])
        ratios = (f"{one / theirs:.2f}" for one in ours)
        table.add_row(title, f"{theirs * 1e3:.1f}", *ratios, f"over {LONGEST}" * int(is_slow))
    Console(width=110).print(table)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
