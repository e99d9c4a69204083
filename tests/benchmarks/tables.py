"""Peak memory of reading a CSV table: ``python -m tests.benchmarks.tables [ROWS] [KIND...]``.

Each kind of table, of ten million rows by default, is read by `hexarray.read` in a new process, and
by pandas in another. A row's bytes are the process's peak over the number of rows: in all, and
beyond the peak of the same process after a table of a few rows. It fails above the target.
"""

import json
import math
import subprocess
import sys
import tempfile
from pathlib import Path

import h3.api.numpy_int as h3
import numpy as np
import pandas as pd

from hexarray.grids import isea

TARGET = 150
TARGET_ROWS, FEW_ROWS, DAYS = 10**7, 2000, 10
SCRIPT = """
import json, sys, time
import hexarray as hx, pandas as pd
def peak():
    with open("/proc/self/status") as status:  # getrusage would count the parent's too
        return 1024 * next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
def read(path):
    return {call}
read("few.csv")
before, start = peak(), time.process_time()
table = read("many.csv")
cost = [before, peak(), time.process_time() - start]
print(json.dumps([*cost, int(table["value"].count())]))
"""
CALLS = {"hexarray": "hx.read(path).compute()", "pandas": "pd.read_csv(path)"}


def h3_cells(count):
    levels = math.ceil(math.log(count, 7))
    cells = h3.cell_to_children(h3.latlng_to_cell(48, 10, 2), 2 + levels)[:count]
    return {"h3": [f"{cell:x}" for cell in cells.tolist()]}


def centres(count):
    row, column = np.divmod(np.arange(count), math.isqrt(count))
    return {"x": 5e5 + 30 * (column + row % 2 / 2), "y": (4e6 + 15 * 3**0.5 * row).round(3)}


def smos_days(count):
    ids = np.unique(isea.globe_coords()["cell_id"].values)[-(count // DAYS) :]
    days = np.arange("2024-01-01", DAYS, dtype="M8[D]").astype(str).astype(object)
    return {"date": days.repeat(ids.size), "cell_id": np.tile(ids, DAYS)}


KINDS = {"h3": h3_cells, "centres": centres, "smos": smos_days}


def write_table(kind, count, path):
    table = pd.DataFrame(KINDS[kind](count))
    table["value"] = np.random.default_rng(0).normal(20, 5, len(table))
    table.to_csv(path, index=False)
    return len(table)


def main():
    count = int(float(sys.argv[1])) if sys.argv[1:] else TARGET_ROWS
    missed = False
    for kind in sys.argv[2:] or KINDS:
        with tempfile.TemporaryDirectory() as folder:
            write_table(kind, FEW_ROWS, Path(folder, "few.csv"))
            rows = write_table(kind, count, Path(folder, "many.csv"))
            print(
                f"{kind}: {Path(folder, 'many.csv').stat().st_size / rows:.0f} bytes a row in CSV"
            )
            for reader, call in CALLS.items():
                command = [sys.executable, "-c", SCRIPT.format(call=call)]
                said = subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE)
                before, peak, seconds, valid = json.loads(said.stdout)
                assert valid == rows
                print(
                    f"  {reader}: {peak / rows:.0f} bytes a row in all, "
                    f"{(peak - before) / rows:.0f} beyond a small table; {seconds:.1f} s of CPU"
                )
                judged = peak if rows >= TARGET_ROWS else peak - before
                missed |= reader == "hexarray" and judged / rows > TARGET
    sys.exit(f"above the target of {TARGET} bytes a row" if missed else 0)


if __name__ == "__main__":
    main()
