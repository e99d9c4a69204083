"""The archives that every release must open: ``python -m tests.archive.kept`` adds those it lacks.

An archive is kept under the version that it needs, and is never made again.
"""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import hexarray as hx
from tests.archive.samples import sparse

FOLDER = Path(__file__).with_name("versions")
TOLERANCE = 0.05


def hill(rows=12, columns=10):
    r, q = np.indices((rows, columns))
    values = np.where((r + q < 4) | (r >= 256), np.nan, (r % 16) ** 2 / 8 - q).astype("float32")
    image = hx.from_axial(values, spacing=2, origin=(1, -1)).assign_coords(q=np.arange(columns) - 3)
    return image.rename("height").assign_attrs(units="m", range=(0, np.float32(1.5)))


def stack():
    times = np.array(["2024-01-01", "2024-01-02"], "M8[ns]")
    labels = {"time": times, "orbit": ("time", ["up", "down"]), "cell": np.uint64(2**63 + 1)}
    heights = xr.concat([hill(), hill().where(hill() < 3)], "time").assign_coords(labels)
    return xr.Dataset({"height": heights, "land": hill().notnull()}, attrs={"source": None})


def islands():
    """Two days, with one and two of their six chunks."""
    like = hill().chunk(r=4, q=5)
    days = sparse(like, [(1, 1)], seed=1), sparse(like, [(0, 0), (2, 1)], seed=2)
    return [day.assign_coords(time=number) for number, day in enumerate(days)]


def h3_world():
    globe = hx.globe("H3", 1).compute()
    return (globe + (globe["diamond"] + globe["r"] / 4 - globe["q"] / 8).astype("f4")).rename("sea")


def _appended_islands(folder):
    for day in islands():
        hx.save(day, folder, append_dim="time")


def _replaced_image(folder):
    hx.save(hill(), folder)
    hx.save(hill(512, 4), folder, overwrite=True)  # a shard with an absent part


def _appended_dataset(folder):
    for day in (0, 1):
        hx.save(stack().isel(time=[day]), folder, append_dim="time")


WRITERS = {
    "image": _replaced_image,
    "dataset": _appended_dataset,
    "tree": lambda folder: hx.save(hx.wavedec(hill().chunk(8), level=2), folder),
    "undecimated": lambda folder: hx.save(hx.swt(hill(), level=2), folder),
    "compressed": lambda folder: hx.save(hx.compress(hill(), TOLERANCE), folder),
    "sparse": _appended_islands,
    "h3": lambda folder: hx.save(h3_world(), folder),
    "h3-tree": lambda folder: hx.save(hx.wavedec(h3_world(), "sqrt7-haar", level=1), folder),
}

if __name__ == "__main__":
    for kind, write in WRITERS.items():
        with tempfile.TemporaryDirectory() as scratch:
            write(scratch)
            attributes = json.loads(Path(scratch, "zarr.json").read_text())["attributes"]
            target = FOLDER / str(attributes["hexarray_format_version"]) / kind
            if not target.with_suffix(".zip").exists():
                shutil.make_archive(str(target), "zip", scratch)
