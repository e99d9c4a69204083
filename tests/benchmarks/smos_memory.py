"""Peak memory from passes to a map: ``python -m tests.benchmarks.smos_memory FOLDER``.

The soil moisture files in FOLDER are copied, with new start times, to make a day of 29 passes and
a month of 850. Each job composites them by day as the tutorial does, in a new process, on two
threads.
"""

import itertools
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import netCDF4
import numpy as np

from tests.grids.test_smos_tutorial import blocks

DAY, MONTH = 29, 850
SCRIPT = """
import resource, time
import dask
import hexarray as hx
dask.config.set(num_workers=2)
files = {files!r}
{composite}
{last_line}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(f"{job}: {{peak:.0f}} MiB, {{time.process_time():.0f}} s of CPU")
"""
JOBS = {
    "krige of a global day (target 2048 MiB)": (
        "0/*.nc",
        'hx.krige(daily["mean"], daily["error"], correlation="auto", max_distance=1e9).compute()',
    ),
    "composite of 850 passes by day (target 1024 MiB)": (".", 'hx.save(daily, "daily.zarr")'),
}


def write_month(originals, folder):
    for index, original in zip(range(MONTH), itertools.cycle(originals)):
        path = folder / str(index // DAY) / f"{index}.nc"
        path.parent.mkdir(exist_ok=True)
        shutil.copyfile(original, path)
        start = np.datetime64("2024-01-01") + np.timedelta64(50 * index, "m")
        with netCDF4.Dataset(path, "a") as file:
            (key,) = (name for name in file.ncattrs() if name.endswith("Precise_Validity_Start"))
            file.setncattr(key, f"UTC={start}")


def main():
    originals = sorted(Path(sys.argv[1]).glob("*SMUDP2*.nc")) if sys.argv[1:] else []
    if not originals:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        write_month(originals, Path(folder))
        for job, (files, last_line) in JOBS.items():
            script = SCRIPT.format(job=job, files=files, composite=blocks()[1], last_line=last_line)
            subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)


if __name__ == "__main__":
    main()
