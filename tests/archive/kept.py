"""The archives that every release must open: ``python -m tests.archive.kept`` adds those it lacks.

Run it once for each new format version. An archive that is kept is never made again.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.archive.manifest import FORMAT_VERSION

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
}

if __name__ == "__main__":
    for kind, write in WRITERS.items():
        target = FOLDER / str(FORMAT_VERSION) / kind
        if not target.with_suffix(".zip").exists():
            with tempfile.TemporaryDirectory() as scratch:
                write(scratch)
                shutil.make_archive(str(target), "zip", scratch)
