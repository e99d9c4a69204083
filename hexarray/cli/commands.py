"""The commands, with their help."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import click
import xarray as xr

import hexarray as hx
from hexarray.cli import describing, options
from hexarray.cli.course import Invocation
from hexarray.cli.demo import run_demo
from hexarray.cli.filters import denoise, edges, enhance
from hexarray.cli.products import composite, fill
from hexarray.cli.regions import regions
from hexarray.cli.running import running
from hexarray.cli.terminal import say, say_table
from hexarray.io import figures
from hexarray.io.inputs import Inputs
from hexarray.io.messages import naming
from hexarray.io.outputs import FIGURES
from hexarray.io.selection import Reading


class _InOrder(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_InOrder, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(
    None, "-V", "--version", package_name="hexarray", message="hexarray %(version)s"
)
def hexarray() -> None:
    """Multiscale image processing on hexagonal grids. Try 'hexarray demo'.

    Inputs are SMOS products, .zarr archives, netCDF, GeoTIFF, pictures, and CSV or Parquet tables
    of H3 cells, of SMOS cells or of x, y, value. Several inputs become times of one image.

    An output's extension says what it is: .zarr, .nc, .tif, .csv, .parquet, .geojson or .png.
    """


@hexarray.command()
@click.argument("path", required=False, metavar="[FILE]")
def demo(path: str | None) -> None:
    """Denoise, transform and draw terrain, or a SMOS file.

    It writes an archive and a picture named hexarray-demo* in the current folder.
    """
    run_demo(path)


@hexarray.command()
@options.inputs
@options.scheduler
def info(paths: list[str], reading: Reading, scheduler: str | None) -> None:
    """Say what a file is: lattice, cells, gaps, levels, size."""
    with running("reading", scheduler):
        rows = describing.of_inputs(Inputs(paths, reading))
    say_table(rows)


for _command in (denoise, edges, enhance, composite, fill, regions):
    hexarray.add_command(_command)


@hexarray.command()
@options.output
@options.wavelet
@options.level
@click.option(
    "--mode",
    type=click.Choice(["extend", "periodization"]),
    default="extend",
    show_default=True,
    help="How the border is treated.",
)
@click.option("--undecimated", is_flag=True, help="Keep every level on the image's own lattice.")
@options.inputs
@options.scheduler
def decompose(wavelet: Any, level: int | None, mode: str, undecimated: bool, **shared: Any) -> None:
    """Split an image into wavelet coefficients, as .zarr or .nc.

    \b
    hexarray decompose cells.csv --wavelet hex-bior-axial2 --level 3 -o coeffs.zarr
    """  # noqa: D301
    if undecimated and mode != "extend":
        raise click.UsageError(f"--undecimated cannot be combined with --mode {mode}")

    def work(image: xr.DataArray) -> xr.DataTree:
        if undecimated:
            return hx.swt(image, wavelet, level=level)
        return hx.wavedec(image, wavelet, level=level, mode=mode)

    Invocation(**shared).transform("decomposing", work)


@hexarray.command()
@options.output
@click.option(
    "-t",
    "--tolerance",
    type=options.POSITIVE,
    required=True,
    help="The largest error at any cell, in the input's units.",
)
@options.inputs
@options.scheduler
def compress(tolerance: float, **shared: Any) -> None:
    """Store an image in few bytes, within a tolerance.

    \b
    hexarray compress terrain.tif --tolerance 0.5 -o terrain.zarr
    """  # noqa: D301
    Invocation(**shared).transform("compressing", lambda image: hx.compress(image, tolerance))


@hexarray.command()
@options.output
@click.option(
    "-l",
    "--level",
    type=click.IntRange(min=0),
    default=0,
    help="Stop at the overview of this level, and read no finer one.",
)
@options.raster
@options.inputs
@options.scheduler
def reconstruct(level: int, reading: Reading, **shared: Any) -> None:
    """Rebuild the image from what decompose or compress wrote.

    \b
    hexarray reconstruct terrain.zarr --level 2 -o overview.tif
    """  # noqa: D301
    Invocation(reading=replace(reading, depth=level), **shared).filter("reconstructing", None)


@hexarray.command()
@options.output
@options.raster
@options.inputs
@options.scheduler
def convert(**shared: Any) -> None:
    """Write the same data in another form.

    --variable may be repeated, also for the bands of a .tif. Without it, .zarr, .nc and tables get
    all variables, but of SMOS only the main one.

    \b
    hexarray convert passes/ --mean --region=-10,35,30,60 -o europe.tif
    """  # noqa: D301
    Invocation(**shared).convert()


@hexarray.command()
@options.new_output
@click.option("--title", help="A title for the picture.")
@click.option(
    "--cmap", type=options.Parsed("name", figures.colour_map), help="A colour map of matplotlib."
)
@click.option("--vmin", type=options.NUMBER, help="The value at the low end of the colours.")
@click.option("--vmax", type=options.NUMBER, help="The value at the high end.")
@click.option(
    "--robust",
    is_flag=True,
    default=None,
    help="Span the colours from the 2nd to the 98th percentile.",
)
@click.option(
    "--dpi",
    type=click.IntRange(20, 600),
    default=figures.DPI,
    show_default=True,
    help="Pixels per inch.",
)
@options.inputs
@options.scheduler
def plot(title: str | None, dpi: int, **given: Any) -> None:
    """Draw a map of an image, or the subbands of coefficients, as .png, .pdf, .svg or .jpg.

    --crs gives the projection of the map, such as EPSG:3031 for the Antarctic.

    \b
    hexarray plot clean.zarr --select time=2024-01-01T15 -o map.png
    """  # noqa: D301
    names = ("cmap", "vmin", "vmax", "robust")
    style = {name: value for name in names if (value := given.pop(name)) is not None}
    if style.keys() >= {"vmin", "vmax"} and style["vmin"] > style["vmax"]:
        raise click.UsageError("--vmin is above --vmax: to reverse the colours, end --cmap in _r")
    invocation = Invocation(**given)
    target = invocation.target
    target.require_suffix(FIGURES, "a picture")
    with invocation.started("drawing") as (inputs, draft):
        if (tree := inputs.tree()) is not None:
            target.require_room_for_tree(tree)
            if style.keys() & {"vmin", "vmax"}:
                raise click.UsageError(
                    "each level has its own colours: leave out --vmin and --vmax"
                )
            figure = figures.of_tree(tree, **style)
        else:
            target.require_room(image := inputs.image())
            figure = figures.of_image(image, dpi, target.new_crs(image), **style)
        figures.save(figure, draft, title=title, dpi=dpi)


@hexarray.command()
@click.argument("archive")
@options.scheduler
def verify(archive: str, scheduler: str | None) -> None:
    """Check every chunk of an archive, and list those that are missing or damaged."""
    with running("verifying", scheduler), naming(archive):
        faults = hx.verify(archive)
    for fault in faults:
        say(fault)
    if faults:
        raise ValueError(f"{archive} is damaged ({len(faults)} faults; the first: {faults[0]})")
    say(f"{archive} is sound")


@hexarray.command()
@click.argument("bank", type=options.BANK, required=False, metavar="[NAME]")
@click.option(
    "--lattice",
    type=click.Choice(["hexagonal", "square", "line"]),
    help="List only the banks for this lattice.",
)
def banks(bank: Any, lattice: str | None) -> None:
    """List the filter banks, or describe one."""
    say_table(describing.of_bank(bank) if bank else describing.of_banks(lattice))
