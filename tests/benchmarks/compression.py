"""The bytes of `hexarray.compress` against those of SZ3, SPERR and ZFP, which hdf5plugin has.

Run it as ``python -m tests.benchmarks.compression``. It fails if a bound or a target is missed.
"""

import io
import re
import sys

import numpy as np
from matplotlib import cbook
from scipy import ndimage
from skimage import color, data

import hexarray as hx

TOLERANCES = (0.5, 2.0, 8.0)
PHOTOGRAPHS = ("camera", "astronaut", "coins", "chelsea", "brick", "moon", "gravel", "coffee")
TERRAIN_TARGET, PHOTOGRAPH_TARGET = 1.1, 1.0


def on_hexagons(pixels, shape=None):
    """A full parallelogram of hexagons of a pixel's area, sampled with cubic splines."""
    spacing, rise = (4 / 3) ** 0.25, (3 / 4) ** 0.25
    if shape is None:
        rows = int((min(pixels.shape) - 1) / rise * 0.7)
        shape = rows, int((pixels.shape[1] - 1) / spacing - rows / 2)
    r, q = np.indices(shape)
    values = ndimage.map_coordinates(pixels, [r * rise, (q + r / 2) * spacing], mode="reflect")
    return hx.from_axial(values.astype(np.float32))


def terrain():
    heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    return on_hexagons(heights.astype(float), (256, 240))


def photograph(name):
    pixels = getattr(data, name)()
    return on_hexagons(255 * color.rgb2gray(pixels) if pixels.ndim == 3 else pixels.astype(float))


def our_bytes(image, tolerance):
    """The bytes in chunks of values and masks, and in the whole archive."""
    store = {}
    hx.save(hx.compress(image, tolerance), store)
    error = abs(hx.waverec(hx.open(store)).values.astype(float) - image.values)
    if not np.nanmax(error) <= tolerance:
        raise AssertionError(f"an error of {np.nanmax(error)} exceeds {tolerance}")
    chunks = [key for key in store if re.search("/(detail|approx|valid)/c/", key)]
    return sum(len(store[key]) for key in chunks), sum(map(len, store.values()))


def peer_bytes(image, tolerance):
    import h5py
    import hdf5plugin

    peers = {
        "SZ3": hdf5plugin.SZ3(absolute=tolerance),
        "SPERR": hdf5plugin.Sperr(absolute=tolerance, swap=True),
        "ZFP": hdf5plugin.Zfp(accuracy=tolerance),
    }
    with h5py.File(io.BytesIO(), "w") as file:
        for name, peer in peers.items():
            file.create_dataset(name, data=image.values, chunks=image.shape, **peer)
        file.flush()
        return [file[name].id.get_storage_size() for name in peers]


def main():
    scenes = [("terrain", terrain(), TERRAIN_TARGET)]
    scenes += [(name, photograph(name), PHOTOGRAPH_TARGET) for name in PHOTOGRAPHS]
    print("| Scene | Tolerance | SZ3 | SPERR | ZFP | hexarray | Whole archive | SZ3 / hexarray |")
    print("|---" * 8 + "|")
    missed = 0
    for name, image, target in scenes:
        for tolerance in TOLERANCES:
            sizes = [*peer_bytes(image, tolerance), *our_bytes(image, tolerance)]
            ratio = sizes[0] / sizes[3]
            missed += ratio < target
            verdict = f"{ratio:.3f}" + f", below {target}" * (ratio < target)
            cells = [name, f"{tolerance:g}", *(f"{size:,}" for size in sizes), verdict]
            print(f"| {' | '.join(cells)} |")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
