"""The scale table: ``python -m tests.benchmarks.scale [--gib 8] [--folder DIR] [PART ...]``.

The parts are memory, globes, time, gaps and graph. Values are random float32 in chunks of 2048²,
and dask has two threads. Each peak of memory is that of a process of its own. The folder needs
room for three times the size.
"""

import argparse
import math
import multiprocessing
import resource
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.callbacks import Callback
from rich.console import Console
from rich.table import Table
from zarr.codecs import BloscCodec, Crc32cCodec

import hexarray as hx
import hexarray_skimage as ski
from hexarray.engine import readable_array

CHUNK, LEVELS = 2048, 4
CODECS = [BloscCodec(cname="lz4", clevel=5, shuffle="shuffle"), Crc32cCodec()]


def side_of(gib):
    return round(math.sqrt(gib * 2**28))


def noise(side):
    return da.random.default_rng(0).random((side, side), dtype="float32", chunks=CHUNK)


def write_image(folder, side):
    hx.save(hx.from_axial(noise(side)), folder / "image")


def write_raster(folder, side):
    labels = np.arange(side, dtype=float)
    raster = xr.Dataset({"values": (("y", "x"), noise(side))}, {"y": labels[::-1], "x": labels})
    encoding = {"values": {"compressors": CODECS}}
    raster.to_zarr(folder / "raster", encoding=encoding, consolidated=False)


def open_raster(folder):
    return xr.open_zarr(folder / "raster", consolidated=False)["values"]


def forward(folder):
    hx.save(hx.wavedec(hx.open(folder / "image"), level=LEVELS), folder / "tree")


def back(folder):
    hx.save(hx.waverec(hx.open(folder / "tree")), folder / "result")


def denoise(folder):
    hx.save(ski.restoration.denoise_wavelet(hx.open(folder / "image")), folder / "result")


def plain_copy(folder):
    values = open_raster(folder).data
    values.to_zarr(folder / "result", compressors=CODECS)


def other_source(folder):
    image = hx.from_axial(open_raster(folder).data)
    hx.save(hx.wavedec(image, level=LEVELS), folder / "result")


def resampled(folder):
    hx.save(hx.wavedec(hx.from_raster(open_raster(folder)), level=LEVELS), folder / "result")


def remove(folder, *names):
    for name in names:
        shutil.rmtree(folder / name, ignore_errors=True)


def _peak(job, *arguments):
    with dask.config.set(num_workers=2):
        job(*arguments)
    status = Path("/proc/self/status")  # on Linux, getrusage also counts the parent's peak
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 2**10
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def peak(job, *arguments):
    """The peak memory in MiB of a new process that does the job."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_peak, job, *arguments).result()


def peaks(folder, gib, measure=peak):
    found = {}
    for write, jobs in [
        (write_image, (forward, back, denoise)),
        (write_raster, (other_source, resampled)),
    ]:
        write(folder, side_of(gib))
        for job in jobs:
            found[job] = measure(job, folder)
            remove(folder, "result")
        remove(folder, "image", "tree", "raster")
    return found


def memory_rows(folder, gib):
    peaks(folder, 0.02, _peak)  # compiling takes memory too
    small, large = peaks(folder, gib / 10), peaks(folder, gib)
    for name, job in [("wavedec", forward), ("waverec", back), ("denoise_wavelet", denoise)]:
        yield f"{name}: peak at {gib:g} GiB", f"{large[job]:.0f} MiB", "≤ 1024 MiB at 8 GiB"
        yield f"{name}: over that at {gib / 10:g} GiB", f"{large[job] / small[job]:.2f}", "≤ 1.4"
    row_growth = (side_of(gib) - side_of(gib / 10)) * CHUNK * 4 / 2**20
    for name, job in [("open_zarr, wavedec", other_source), ("from_raster, wavedec", resampled)]:
        yield f"{name}: peaks", f"{small[job]:.0f}, {large[job]:.0f} MiB", ""
        rows = (large[job] - small[job]) / row_growth
        yield f"{name}: growth in rows of chunks", f"{rows:.2f}", "as one row grows"


def write_globe(folder, grid, resolution):
    cells = hx.globe(grid, resolution)
    values = da.random.default_rng(0).random(cells.shape, dtype="float32", chunks=cells.chunks)
    hx.save(cells + values, folder / "image")


def globe_rows(folder, gib):
    """Globes of about 680 million cells, or a level coarser for a small size."""
    for grid, resolution in [("ISEA4H", 13), ("H3", 8)]:
        resolution -= gib < 2
        for size in (4, resolution):  # compiling takes memory too
            write_globe(folder, grid, size)
            for name, job in [
                ("wavedec", forward),
                ("waverec", back),
                ("denoise_wavelet", denoise),
            ]:
                start, taken = time.perf_counter(), (peak if size > 4 else _peak)(job, folder)
                seconds = time.perf_counter() - start
                remove(folder, "result")
                if size > 4:
                    row = (
                        f"{name} of {grid} {resolution}: peak",
                        f"{taken:.0f} MiB, in {seconds:.0f} s",
                    )
                    yield *row, "≤ 1024 MiB"
            remove(folder, "image", "tree")


def best_times(folder, jobs, rounds=3):
    """The least seconds, and seconds of CPU, of jobs that take turns."""
    times = {job: [] for job in jobs}
    for _ in range(rounds):
        remove(folder, "tree")
        for job in jobs:
            start = time.perf_counter(), time.process_time()
            job(folder)
            times[job].append((time.perf_counter() - start[0], time.process_time() - start[1]))
            remove(folder, "result")
    remove(folder, "image", "tree", "raster")
    return [np.min(times[job], axis=0) for job in jobs]


def time_rows(folder, gib):
    side = side_of(gib / 4)  # four stores exist at once
    write_image(folder, side)
    write_raster(folder, side)
    copy, *ours = best_times(folder, [plain_copy, forward, back])
    yield f"plain copy of {gib / 4:g} GiB, zarr to zarr", f"{copy[0]:.2f} s", ""
    for name, taken in zip(("wavedec", "waverec"), ours, strict=True):
        yield f"{name}: time over the copy's", "{:.2f} (CPU {:.2f})".format(*taken / copy), "≤ 1.5"


def gaps_rows(folder, gib):
    side, costs = side_of(gib / 4), []
    for values in (noise(side), da.full_like(noise(side), np.nan)):
        hx.save(hx.from_axial(values), folder / "image")
        forward(folder)
        size = sum(path.stat().st_size for path in (folder / "tree").rglob("*") if path.is_file())
        costs.append(np.array([sum(best_times(folder, [forward, back]))[0], size]))
    seconds, size = costs[1] / costs[0]
    yield "all gaps: time, both ways, over that of values", f"{seconds:.3f}", "next to nothing"
    yield "all gaps: bytes over those of values", f"{size:.5f}", "next to nothing"


class Started(Exception):
    pass


def seconds_to_start(values, folder):
    """The seconds that building a transform takes, and those until the first task of its save."""

    def stop(*_):
        raise Started

    start = time.perf_counter()
    tree = hx.wavedec(hx.from_axial(values), level=LEVELS)
    built = time.perf_counter()
    with suppress(Started), Callback(pretask=stop):
        hx.save(tree, folder / "result")
    return built - start, time.perf_counter() - start


def graph_rows(folder, _):
    for name, side in [("64 GiB", 2**17), ("1 TiB", 2**19)]:
        values = da.zeros((side, side), dtype="float32", chunks=CHUNK)
        stored = readable_array(np.empty, "stored", values.chunks, values.dtype)  # as `open` has it
        for source, array in [("an archive", stored), ("another source", values)]:
            taken = "{:.2f} s, {:.1f} s".format(*seconds_to_start(array, folder))
            yield f"{name} from {source}: wavedec, and with save", taken, "seconds"


PARTS = {
    "memory": memory_rows,
    "globes": globe_rows,
    "time": time_rows,
    "gaps": gaps_rows,
    "graph": graph_rows,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--gib", type=float, default=8, help="the size of the largest image")
    parser.add_argument("--folder", help="where to put the stores, which are removed afterwards")
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        parser.error(f"unknown parts {sorted(unknown)}: choose from {list(PARTS)}")
    table = Table("Measure", "Result", "Target")
    with tempfile.TemporaryDirectory(dir=options.folder) as folder, dask.config.set(num_workers=2):
        if shutil.disk_usage(folder).free < 3 * options.gib * 2**30:
            parser.error(f"{folder} has no room for {3 * options.gib:g} GiB: see --folder, --gib")
        for part in options.parts or PARTS:
            for row in PARTS[part](Path(folder), options.gib):
                table.add_row(*row)
    Console(width=110).print(table)


if __name__ == "__main__":
    main()
