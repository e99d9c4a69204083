"""``hexarray regions``: from an image and a threshold to polygons with their properties."""

from __future__ import annotations

from itertools import chain
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
import xarray as xr

from hexarray._extras import require
from hexarray.cli import options
from hexarray.cli.course import Invocation, held
from hexarray.io import pictures
from hexarray.io.outputs import FOR_SHAPES
from hexarray.io.tables.writing import write_rows

_USUAL = ("area", "map_area", "map_centroid", "intensity_mean", "intensity_min", "intensity_max")


def _properties(text: str) -> list[str]:
    from hexarray_skimage.measure._region import FORMER_NAMES, PROPERTIES, RAGGED

    known = [name for name in PROPERTIES if not name.startswith(RAGGED)]
    names = options.listed(text)
    for name in names:
        if FORMER_NAMES.get(name, name) not in known:
            raise ValueError(
                f"{name!r} is no property that a column can hold: choose from {', '.join(known)}"
            )
    return names


@click.command()
@options.new_output
@click.option(
    "-t",
    "--threshold",
    type=options.NUMBER,
    required=True,
    help="A region is a group of touching cells above this, in the input's units.",
)
@click.option("--below", is_flag=True, help="Take the cells below the threshold instead.")
@click.option(
    "--min-cells",
    type=click.IntRange(min=1),
    default=1,
    help="Leave out the regions of fewer cells.",
)
@click.option(
    "--properties",
    type=options.Parsed("name,...", _properties),
    multiple=True,
    help=f"The columns, by their names in regionprops. [default: {', '.join(_USUAL)}]",
)
@options.inputs
@options.scheduler
def regions(threshold: float, below: bool, min_cells: int, properties: Any, **shared: Any) -> None:
    """Outline and measure the regions above a threshold.

    The output has a row for each region of each slice: as .geojson or .parquet (GeoParquet) with
    its polygons, and as .csv without. area counts cells. On the Earth, map_area is in km², and
    map_centroid-0 and map_centroid-1 are longitude and latitude.

    \b
    hexarray regions rates.zarr --threshold 3 --min-cells 5 -o spots.geojson
    """  # noqa: D301
    from hexarray_skimage.measure import label, regionprops_table
    from hexarray_skimage.morphology import remove_small_objects

    invocation = Invocation(**shared)
    target = invocation.target
    target.require_suffix((*FOR_SHAPES, ".csv"), "regions")
    if outlined := target.suffix in FOR_SHAPES:
        require("geopandas", "geo")
    names = dict.fromkeys(["label", *chain.from_iterable(properties or [_USUAL])])
    with invocation.started("finding regions") as (inputs, draft):
        image = held(pictures.as_grey(inputs.image()))
        mask = (image < threshold if below else image > threshold).where(image.notnull())
        if min_cells > 1:
            mask = remove_small_objects(mask, max_size=min_cells - 1)
        labels = held(label(mask))
        table = _with_time(pd.DataFrame(regionprops_table(labels, image, list(names))), image)
        if outlined:
            polygons = labels.hex.to_polygons().geometry
            target.write_shapes(table.set_geometry(polygons.values), draft)
        else:
            write_rows(table, Path(draft))


def _with_time(table: pd.DataFrame, image: xr.DataArray) -> pd.DataFrame:
    """With the time of a single slice, which is no dim."""
    if "time" in image.coords and not image["time"].ndim:
        table.insert(0, "time", np.repeat(image["time"].values, len(table)))
    return table
