"""Peak memory of the SMOS tutorial: ``python -m tests.benchmarks.smos_memory FOLDER``.

The soil moisture files in FOLDER are copied, with new start times, to make a day of 29 passes and
a month of 850. Each job runs the tutorial's own lines in a new process, on two threads.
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
import dask, matplotlib.pyplot as plt
import hexarray as hx, hexarray_skimage as ski
dask.config.set(num_workers=2)
day_files, month_files, source = "0/*.nc", ".", "copies"
{lines}
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
print(f"{job}: {{peak:.0f}} MiB, {{time.process_time():.0f}} s of CPU")
"""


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
        for job, lines in zip(("day", "month"), blocks()[1:], strict=True):
            script = SCRIPT.format(job=job, lines=lines)
            subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)


if __name__ == "__main__":
    main()
