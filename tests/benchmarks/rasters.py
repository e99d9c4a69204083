"""Memory and speed of rasters on globes.

python -m tests.benchmarks.rasters [H3 resolution, 7 by default]
"""

import sys

import numpy as np
import xarray as xr

import hexarray as hx
from tests.benchmarks.scale import peak
from tests.benchmarks.speed import best_times


def world():
    lon, lat = np.arange(0.125, 360, 0.25), np.arange(89.875, -90, -0.25)
    values = np.sin(np.radians(5 * lon)) * np.cos(np.radians(lat))[:, None]
    return xr.DataArray(values.astype("float32"), {"lat": lat, "lon": lon})


def there_and_back(resolution, method):
    raster = world()
    image = hx.from_raster(raster, like=hx.globe("H3", resolution))
    back = image.hex.to_raster(raster, method=method).compute()
    assert back.notnull().all()
    assert abs(back - raster).max() < 0.01


def mean_of_centres(image):
    table = image.hex.to_points()
    return table.groupby([table.lat // 1, table.lon // 1])["value"].mean()


def main(resolution=7):
    cells = 2 + 120 * 7**resolution
    for method in ("linear", "mean"):
        mebibytes = peak(there_and_back, resolution, method)
        print(f"0.25° to {cells:,} H3 cells and back, {method}: peak of {mebibytes:,.0f} MiB")
    image = hx.from_raster(world(), like=hx.globe("SMOS")).compute()
    ours, peer = best_times(
        [lambda: image.hex.to_raster(resolution=1, method="mean"), lambda: mean_of_centres(image)]
    )
    print(f"1° means of SMOS by area take {ours / peer:.1f} times as long as pandas' by centres")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
