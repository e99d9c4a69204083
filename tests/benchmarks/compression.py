"""Whole compressed archives, against SZ3, SPERR and ZFP in HDF5 files, and against packed netCDF.

Run it as ``python -m tests.benchmarks.compression``. It fails if a bound or a target is missed.
The soil moisture needs the folder that ``HEXARRAY_REFERENCE`` names.
"""

import io
import os
import re
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import cbook
from scipy import ndimage
from skimage import color, data

import hexarray as hx

TOLERANCES = (0.5, 2.0, 8.0)
PHOTOGRAPHS = ("camera", "astronaut", "coins", "chelsea", "brick", "moon", "gravel", "coffee")

# The least for SZ3's coded values over ours, and the most for a whole archive over netCDF's file.
TERRAIN_TARGET, PHOTOGRAPH_TARGET, MOISTURE_TARGET = 1.1, 1.0, 1.3
MOISTURE_TOLERANCE = 0.002


class Size(NamedTuple):
    """The bytes of the coded values and masks, and of all that is stored."""

    values: int
    whole: int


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
    store = {}
    hx.save(hx.compress(image, tolerance), store)
    error = abs(hx.waverec(hx.open(store)).values.astype(float) - image.values)
    if not np.nanmax(error) <= tolerance:
        raise AssertionError(f"an error of {np.nanmax(error)} exceeds {tolerance}")
    chunks = [key for key in store if re.search("/(detail|approx|valid)/c/", key)]
    return Size(sum(len(store[key]) for key in chunks), sum(map(len, store.values())))


def peer_bytes(image, tolerance):
    import h5py
    import hdf5plugin

    peers = {
        "SZ3": hdf5plugin.SZ3(absolute=tolerance),
        "SPERR": hdf5plugin.Sperr(absolute=tolerance, swap=True),
        "ZFP": hdf5plugin.Zfp(accuracy=tolerance),
    }
    sizes = {}
    for name, peer in peers.items():
        with h5py.File(memory := io.BytesIO(), "w") as file:
            file.create_dataset(name, data=image.values, chunks=image.shape, **peer)
            file.flush()
            values = file[name].id.get_storage_size()
        sizes[name] = Size(values, len(memory.getvalue()))
    return sizes


def daily_moisture(reference):
    passes = hx.open_smos(reference / "data/smos/l2_subset/*SMUDP2*", variables="Soil_Moisture")
    return passes["Soil_Moisture"].resample(time="1D").mean().compute()


def netcdf_bytes(image, tolerance):
    """A file of the values alone, as bytes under zlib at its highest level."""
    packing = {"dtype": "u1", "scale_factor": 2 * tolerance, "_FillValue": 255}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "values.nc")
        xr.Dataset({"v": (image.dims, image.values)}).to_netcdf(
            path, encoding={"v": packing | {"zlib": True, "complevel": 9}}
        )
        return path.stat().st_size


def misses_on_scenes():
    scenes = [("terrain", terrain(), TERRAIN_TARGET)]
    scenes += [(name, photograph(name), PHOTOGRAPH_TARGET) for name in PHOTOGRAPHS]
    print(
        "| Scene | Tolerance | SZ3 | SPERR | ZFP | hexarray | hexarray / SZ3 "
        "| SZ3's values | hexarray's values | SZ3's / hexarray's |"
    )
    print("|---" * 10 + "|")
    missed = 0
    for name, image, target in scenes:
        for tolerance in TOLERANCES:
            peers, ours = peer_bytes(image, tolerance), our_bytes(image, tolerance)
            ratio = peers["SZ3"].values / ours.values
            missed += ratio < target
            cells = [name, f"{tolerance:g}", *(f"{one.whole:,}" for one in (*peers.values(), ours))]
            cells += [f"{ours.whole / peers['SZ3'].whole:.2f}"]
            cells += [f"{peers['SZ3'].values:,}", f"{ours.values:,}"]
            cells += [f"{ratio:.3f}" + f", below {target}" * (ratio < target)]
            print(f"| {' | '.join(cells)} |")
    return missed


def misses_on_moisture(reference):
    days = daily_moisture(reference)
    ours, peer = our_bytes(days, MOISTURE_TOLERANCE), netcdf_bytes(days, MOISTURE_TOLERANCE)
    print(
        f"\nDaily soil moisture: {ours.whole:,} bytes, {ours.values:,} of them values and masks; "
        f"netCDF {peer:,}; ratio {ours.whole / peer:.3f}, at most {MOISTURE_TARGET}"
    )
    return ours.whole > MOISTURE_TARGET * peer


def main():
    missed = misses_on_scenes()
    if reference := os.environ.get("HEXARRAY_REFERENCE"):
        missed += misses_on_moisture(Path(reference))
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
