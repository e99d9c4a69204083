"""The commands, with their help."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import click
import xarray as xr

import hexarray as hx
from hexarray.cli import describing, figures, options, pictures, pixels
from hexarray.cli.demo import run_demo
from hexarray.cli.inputs import Inputs, Reading
from hexarray.cli.jobs import Job
from hexarray.cli.outputs import FIGURES
from hexarray.cli.running import running
from hexarray.cli.sources import naming
from hexarray.cli.terminal import say, say_table

# scikit-image's thresholds for Canny's method, which suit an image from 0 to 1.
_WEAK, _STRONG = 0.1, 0.2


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

    An output's extension says what it is: .zarr, .nc, .tif, .csv, .parquet or .png.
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


@hexarray.command()
@options.output
@click.option(
    "--sigma",
    type=options.SIZE_OR_NAME,
    help="The noise's standard deviation in the input's units, or the variable that holds it. "
    "[default: estimated]",
)
@click.option(
    "--correlation",
    type=options.SIZE_OR_AUTO,
    help="The width, in cells, of the Gaussian that blurs the noise. [default: white noise]",
)
@click.option(
    "--method",
    type=click.Choice(["BayesShrink", "VisuShrink"], case_sensitive=False),
    help="A classic threshold, in place of the better default.",
)
@options.wavelet
@options.level
@options.raster
@options.inputs
@options.scheduler
def denoise(
    sigma: Any, correlation: Any, method: Any, wavelet: Any, level: Any, **job: Any
) -> None:
    """Remove noise.

    \b
    hexarray denoise SM_OPER_*.nc --sigma Soil_Moisture_DQX -o clean.zarr
    """  # noqa: D301
    from hexarray_skimage.restoration import denoise_wavelet

    if isinstance(sigma, str):
        if job["reading"].mean:
            raise click.UsageError(
                "a mean has less noise than --sigma's variable says: give a number"
            )
        job["reading"] = replace(job["reading"], aside=sigma)

    def work(image: xr.DataArray, inputs: Inputs) -> xr.DataArray:
        noise = inputs.image(sigma) if isinstance(sigma, str) else sigma
        return denoise_wavelet(
            image, noise, wavelet, wavelet_levels=level, method=method, correlation=correlation
        )

    Job(**job).filter("denoising", work)


@hexarray.command()
@options.output
@click.option(
    "--method",
    type=click.Choice(["canny", "wavelet"]),
    default="canny",
    show_default=True,
    help="Canny's method, or edges that persist across wavelet levels.",
)
@click.option(
    "--sigma", type=options.SIZE, help="canny: the width of the blur, in cells. [default: 2]"
)
@click.option(
    "--low",
    type=options.SIZE,
    help="canny: the gradient of a weak edge, which is 8 times its slope per cell. "
    "[default: half of --high]",
)
@click.option(
    "--high",
    type=options.SIZE,
    help="canny: the gradient of a strong edge. [default: a fifth of the range of the values]",
)
@click.option(
    "--quantiles",
    is_flag=True,
    help="canny: --low and --high are quantiles. [default: 0.8 and 0.9]",
)
@click.option("-l", "--level", type=click.IntRange(min=1), help="wavelet: the number of levels.")
@options.raster
@options.inputs
@options.scheduler
def edges(method: str, level: int | None, **job: Any) -> None:
    """Find edges: 1 on an edge, 0 elsewhere, and gaps as they were.

    \b
    hexarray edges terrain.tif --sigma 3 -o ridges.tif
    """  # noqa: D301
    from hexarray_skimage import feature

    canny = {name: job.pop(name) for name in ("sigma", "low", "high", "quantiles")}
    given = [name for name, value in canny.items() if value is not None and value is not False]
    if misplaced := given if method == "wavelet" else ["level"] * bool(level):
        raise click.UsageError(f"--{misplaced[0]} is not an option of --method {method}")

    def work(image: xr.DataArray, inputs: Inputs) -> xr.DataArray:
        image = pictures.as_grey(image)
        if method == "canny":
            found = _canny(image, **canny)
        else:
            found = feature.wavelet_edges(image, **({"levels": level} if level else {}))
        return pixels.as_flags(
            found.astype("float32").where(image.notnull()).rename("edges"), image
        )

    Job(**job).filter("finding edges", work)


def _canny(image: xr.DataArray, sigma: Any, low: Any, high: Any, quantiles: bool) -> xr.DataArray:
    from hexarray_skimage.feature import canny

    if quantiles:
        low, high = 0.8 if low is None else low, 0.9 if high is None else high
    elif low is None and high is None:
        plane = [dim for dim in image.dims if dim in ("diamond", "r", "q")]
        span = (image.max(plane) - image.min(plane)).compute()
        image, low, high = image / span.where(span > 0, 1).variable, _WEAK, _STRONG
    else:
        low, high = high / 2 if low is None else low, 2 * low if high is None else high
    return canny(image, 2.0 if sigma is None else sigma, low, high, use_quantiles=quantiles)


@hexarray.command()
@options.output
@click.option("--gain", type=options.SIZE, help="The factor by which detail grows.")
@click.option(
    "--sigma",
    type=options.SIZE,
    help="The standard deviation of the noise, which does not grow. [default: estimated]",
)
@options.wavelet
@options.level
@options.raster
@options.inputs
@options.scheduler
def enhance(gain: Any, sigma: Any, wavelet: Any, level: Any, **job: Any) -> None:
    """Bring out faint detail, and not the noise.

    \b
    hexarray enhance photo.jpg --gain 3 -o sharp.png
    """  # noqa: D301
    from hexarray_skimage.exposure import enhance_wavelet

    given = {"gain": gain, "sigma": sigma, "wavelet": wavelet, "wavelet_levels": level}
    settings = {name: value for name, value in given.items() if value is not None}
    Job(**job).filter("enhancing", lambda image, _: enhance_wavelet(image, **settings))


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
def decompose(wavelet: Any, level: int | None, mode: str, undecimated: bool, **job: Any) -> None:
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

    Job(**job).transform("decomposing", work)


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
def compress(tolerance: float, **job: Any) -> None:
    """Store an image in few bytes, within a tolerance.

    \b
    hexarray compress terrain.tif --tolerance 0.5 -o terrain.zarr
    """  # noqa: D301
    Job(**job).transform("compressing", lambda image: hx.compress(image, tolerance))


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
def reconstruct(level: int, reading: Reading, **job: Any) -> None:
    """Rebuild the image from what decompose or compress wrote.

    \b
    hexarray reconstruct terrain.zarr --level 2 -o overview.tif
    """  # noqa: D301
    Job(reading=replace(reading, depth=level), **job).filter(
        "reconstructing", lambda image, _: image
    )


@hexarray.command()
@options.output
@options.raster
@options.inputs
@options.scheduler
def convert(**job: Any) -> None:
    """Write the same data in another form.

    --variable may be repeated. Without it, .zarr, .nc and tables get all variables, but of SMOS
    only the main one.

    \b
    hexarray convert passes/ --mean --region=-10,35,30,60 -o europe.tif
    """  # noqa: D301
    Job(**job).convert()


@hexarray.command()
@options.output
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

    \b
    hexarray plot clean.zarr --select time=2024-01-01T15 -o map.png
    """  # noqa: D301
    names = ("cmap", "vmin", "vmax", "robust")
    style = {name: value for name in names if (value := given.pop(name)) is not None}
    job = Job(**given)
    job.target.require_suffix(FIGURES, "a picture")
    with job.started("drawing") as (inputs, draft):
        if (tree := job.whole_tree(inputs)) is not None:
            if style.keys() & {"vmin", "vmax"}:
                raise click.UsageError(
                    "each level has its own colours: leave out --vmin and --vmax"
                )
            figure = figures.of_tree(tree, **style)
        else:
            job.target.require_room(image := inputs.image())
            figure = figures.of_image(image, dpi, **style)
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
