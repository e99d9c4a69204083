"""H3's rows of speed and memory: ``python -m tests.benchmarks.h3_cells``.

Speed is on one thread, with warm kernels; ours and the peer take turns, and the best of each
counts. Memory is the peak of a process of its own, with two threads.
"""

import resource
import subprocess
import sys
import time
from functools import partial

import dask
import h3.api.numpy_int as h3
import numpy as np
import pandas as pd

import hexarray as hx
import hexarray_skimage as ski

ROUNDS = 5


def smoothed(cells, values):
    return ski.filters.gaussian(hx.from_h3(cells, values), 1).hex.to_h3().compute()


def smoothed_by_h3ronpy(cells, values):
    """The mean over each cell's disc of two rings, which is about as wide as the Gaussian."""
    import h3ronpy
    import pyarrow as pa

    discs = pa.array(h3ronpy.grid_disk(cells, 2))
    found = pd.Series(values, cells).reindex(discs.values.to_numpy()).to_numpy()
    starts, known = discs.offsets.to_numpy()[:-1], ~np.isnan(found)
    return np.add.reduceat(np.where(known, found, 0), starts) / np.add.reduceat(known, starts)


def speed_pair():
    """Our call and the peer's, on the 823,543 descendants of one cell in random order."""
    rng = np.random.default_rng(0)
    cells = rng.permutation(h3.cell_to_children(h3.latlng_to_cell(48.86, 2.35, 1), 8))
    values = rng.random(cells.size)
    return partial(smoothed, cells, values), partial(smoothed_by_h3ronpy, cells, values)


def speed():
    times = {job: [] for job in speed_pair()}
    with dask.config.set(num_workers=1):
        for _ in range(1 + ROUNDS):
            for job, taken in times.items():
                start = time.process_time()
                count = len(job())
                taken.append(time.process_time() - start)
    ours, peer = (min(taken[1:]) for taken in times.values())
    print(
        f"from_h3, gaussian and to_h3 of {count:,} cells: {ours:.3f} s, "
        f"h3ronpy {peer:.3f} s, {peer / ours:.1f} times faster (target 10)"
    )


def memory():
    dask.config.set(scheduler="threads", num_workers=2)
    slowest = 0.0
    for pentagon in h3.get_pentagons(11):
        cells, start = h3.grid_disk(pentagon, 60), time.perf_counter()
        assert np.allclose(smoothed(cells, np.ones(cells.size)), np.ones(cells.size))
        slowest = max(slowest, time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    print(
        f"the same for {cells.size:,} cells round each pentagon at resolution 11: peak "
        f"{peak / 2**30:.2f} GiB (target 1), slowest {slowest:.1f} s"
    )


if __name__ == "__main__":
    if sys.argv[1:] == ["memory"]:
        memory()
    else:
        subprocess.run([sys.executable, "-m", __spec__.name, "memory"], check=True)
        speed()
