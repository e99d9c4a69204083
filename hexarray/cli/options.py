"""The options that several commands share, and their types."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable
from typing import Any

import click

import hexarray as hx
from hexarray.grids.raster.standard import STANDARD_GRIDS, standard_pixels
from hexarray.image import crs_coords
from hexarray.io.selection import Condition, Reading, finite_number
from hexarray.io.shapes import read_region
from hexarray.io.tables.columns import TableHints

Command = Callable[..., None]

_ROLES = ("cell", "x", "y", "time")


class Parsed(click.ParamType):
    """An option's text, read by a function that raises ValueError."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self._parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """The value, or a usage error."""
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


def _number(text: str, least: float = -math.inf, *, strictly: bool = False) -> float:
    number = finite_number(text)
    if number < least or (strictly and number == least):
        raise ValueError(f"{text} must be {'more than' if strictly else 'at least'} {least:g}")
    return number


def _size_or_name(text: str) -> float | str:
    return _number(text, 0) if re.fullmatch(r"[-+]?[\d.,]+([eE].*)?", text) else text


def _region(text: str) -> Any:
    if text.lower().endswith(("json", "parquet")):
        return read_region(text)
    return _box(text, "neither XMIN,YMIN,XMAX,YMAX nor a .geojson or .parquet file")


def _box(text: str, expected: str = "not XMIN,YMIN,XMAX,YMAX") -> tuple[float, ...]:
    edges = re.split(r"\s*[,;]\s*|\s+", text.strip("()[] "))
    if len(edges) != 4:
        raise ValueError(f"{text!r} is {expected}")
    return tuple(map(_number, edges))


def _grid(text: str) -> str:
    standard_pixels(text, None)
    return text


def listed(text: str) -> list[str]:
    """The names in an option's text, which has commas between them."""
    return [name.strip() for name in text.split(",")]


def require_sigma_of_mean(sigma: float | str | None, reading: Reading) -> None:
    """Refuse the deviation of each pass for that of their mean."""
    if isinstance(sigma, str) and reading.mean:
        raise click.UsageError(f"a mean has less noise than {sigma} says: give --sigma a number")


def _selection(text: str) -> tuple[str, str]:
    dim, _, label = text.partition("=")
    if not (dim and label):
        raise ValueError(f"{text!r} is not DIM=LABEL, such as time=2024-01-31")
    return dim.strip(), label.strip()


def _crs(text: str) -> str:
    crs_coords(text)
    return text


NUMBER = Parsed("number", _number)
SIZE = Parsed("number", lambda text: _number(text, 0))
POSITIVE = Parsed("number", lambda text: _number(text, 0, strictly=True))
SIZE_OR_NAME = Parsed("number|variable", _size_or_name)
SIZE_OR_AUTO = Parsed("number|auto", lambda text: text if text == "auto" else _number(text, 0))
BANK = Parsed("name", hx.filter_bank)

wavelet = click.option("-w", "--wavelet", type=BANK, help="The filter bank; see 'hexarray banks'.")
level = click.option("-l", "--level", type=click.IntRange(min=1), help="The number of levels.")
correlation = click.option(
    "--correlation",
    type=SIZE_OR_AUTO,
    help="The width, in cells, of the Gaussian that blurs the noise. [default: white noise]",
)
scheduler = click.option(
    "--scheduler", metavar="ADDRESS", help="Compute on a dask cluster that sees the same files."
)

_OUTPUT = [
    click.option(
        "-o",
        "--output",
        required=True,
        metavar="OUTPUT",
        help="The file to write; its extension says in what form.",
    ),
    click.option("--overwrite", is_flag=True, help="Replace the output if it exists."),
]
_APPEND = click.option(
    "--append", is_flag=True, help="Add the times that a .zarr archive lacks, or start one."
)
_RASTER = [
    click.option("--raster", is_flag=True, help="Write square pixels, which .tif always has."),
    click.option(
        "--resolution",
        type=POSITIVE,
        help="The side of those pixels, in the units of the CRS. "
        "[default: the input's own pixels, or a cell's area]",
    ),
    click.option(
        "--grid",
        type=Parsed("name", _grid),
        help=f"Write the pixels of a standard grid: {', '.join(STANDARD_GRIDS)}.",
    ),
    click.option(
        "--bounds",
        type=Parsed("box", _box),
        help="The outer edges of the pixels, XMIN,YMIN,XMAX,YMAX, in the units of the CRS; "
        "on a --grid also in degrees.",
    ),
    click.option("--xdggs", is_flag=True, help="Write H3 cells to .nc as a list alone."),
]
_SELECTION = [
    click.option(
        "-v",
        "--variable",
        "variables",
        multiple=True,
        metavar="NAME",
        help="The variable or column. [default: the only one, or the main one of SMOS]",
    ),
    click.option(
        "--where",
        type=Parsed("condition", Condition.parse),
        multiple=True,
        help="Keep the cells that pass a test, such as 'RFI_Prob<0.1'.",
    ),
    click.option(
        "--reject",
        type=Parsed("flag", listed),
        multiple=True,
        help="Leave out the cells in which a flag is raised, such as FL_FOREST.",
    ),
    click.option(
        "--select",
        type=Parsed("dim=label", _selection),
        multiple=True,
        help="Keep some slices, such as time=2024-01-31.",
    ),
    click.option("--mean", is_flag=True, help="Average over time first."),
    click.option(
        "--region",
        type=Parsed("box|file", _region),
        help="Keep XMIN,YMIN,XMAX,YMAX, or the polygons of a GeoJSON or GeoParquet file; "
        "in degrees on SMOS and H3.",
    ),
    click.option(
        "--orbit",
        type=click.Choice(["ascending", "descending"], case_sensitive=False),
        help="Keep the morning or the evening passes of SMOS.",
    ),
    click.option(
        "--spacing",
        type=POSITIVE,
        help="The distance between the hexagons that a raster is resampled on. "
        "[default: as many cells as pixels]",
    ),
    click.option(
        "--crs",
        type=Parsed("crs", _crs),
        help="The CRS of an input that states none; else that of the result, such as EPSG:6933.",
    ),
    click.option(
        "--resampling",
        type=click.Choice(["linear", "nearest", "mean"]),
        help="Between pixels and hexagons; nearest is for classes, and mean averages the cells in "
        "each pixel. [default: linear; nearest for flags; mean on a --grid]",
    ),
    click.option("--nodata", type=NUMBER, help="A value that stands for a gap, such as -9999."),
    click.option(
        "--decimal",
        type=click.Choice(["point", "comma"]),
        help="A table's decimal mark, where its numbers leave doubt.",
    ),
    click.option(
        "--h3-resolution",
        type=click.IntRange(0, 15),
        help="The resolution to which coarser H3 cells pass their values.",
    ),
    *(
        click.option(f"--{role}-column", metavar="NAME", help=f"A table's column of {what}.")
        for role, what in zip(_ROLES, ("H3 or SMOS IDs", "x", "y", "times"), strict=True)
    ),
]


def together(decorators: list[Any]) -> Callable[[Command], Command]:
    """Several options as one decorator."""
    return lambda command: functools.reduce(
        lambda inner, one: one(inner), decorators[::-1], command
    )


new_output = together(_OUTPUT)
output = together([*_OUTPUT, _APPEND])
raster = together(_RASTER)


def inputs(command: Command) -> Command:
    """Add the inputs and the options that select from them, which arrive as one `Reading`."""

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        cell, x, y, time = (given.pop(f"{role}_column") for role in _ROLES)
        hints = TableHints.of(cell, x, y, time, given.pop("decimal"), given.pop("h3_resolution"))
        own = {name: given.pop(name) for name in Reading.__dataclass_fields__ if name in given}
        own["reject"] = tuple(name for names in own["reject"] for name in names)
        if "output" in given:
            given["resampling"] = own["resampling"]
        if own["resampling"] == "mean":  # on the way in, linear averages what is finer than a cell
            own["resampling"] = None
        reading = Reading(**own, hints=hints, lazy=bool(given.get("scheduler")))
        command(reading=reading, **given)

    paths = click.argument("paths", nargs=-1, required=True, metavar="INPUT...")
    return together([paths, *_SELECTION])(gathered)
