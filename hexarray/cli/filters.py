"""The commands that make one image of another: denoise, edges and enhance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click
import dask
import xarray as xr

from hexarray.cli import options
from hexarray.cli.course import Invocation
from hexarray.engine import value_range
from hexarray.io import pictures, pixels
from hexarray.io.inputs import Inputs

# scikit-image's thresholds for Canny's method, which suit an image from 0 to 1.
_WEAK, _STRONG = 0.1, 0.2

_SIGMA = "standard deviation of the noise in the input's units, or the variable that holds it"

_sigma = click.option(
    "--sigma", type=options.SIZE_OR_NAME, help=f"The {_SIGMA}. [default: estimated]"
)


@click.command()
@options.output
@_sigma
@options.correlation
@click.option(
    "--method",
    type=click.Choice(["nl-bayes", "BayesShrink", "VisuShrink"], case_sensitive=False),
    help="In place of the default wavelet method: non-local Bayes, which is better and slower, "
    "or a classic threshold.",
)
@click.option(
    "--noise",
    type=click.Choice(["gaussian", "poisson"], case_sensitive=False),
    help="poisson is for counts of events. [default: gaussian, or poisson with --exposure]",
)
@click.option(
    "--exposure",
    type=options.SIZE_OR_NAME,
    help="What the counts are proportional to, such as population. The result is then a rate.",
)
@options.wavelet
@options.level
@options.raster
@options.inputs
@options.scheduler
def denoise(
    correlation: Any,
    method: Any,
    noise: Any,
    exposure: Any,
    wavelet: Any,
    level: Any,
    **shared: Any,
) -> None:
    """Remove noise, from measurements or from counts.

    \b
    hexarray denoise SM_OPER_*.nc --sigma Soil_Moisture_DQX --correlation auto -o clean.zarr
    hexarray denoise cells.csv -v cases --noise poisson --exposure people -o rates.csv
    """  # noqa: D301
    from hexarray_skimage.restoration import denoise_nl_bayes, denoise_wavelet

    reading = shared["reading"]
    if noise == "gaussian":
        _refuse("--noise gaussian", exposure=exposure)
    if noise == "poisson" or exposure is not None:
        others = {"sigma": shared["sigma"], "correlation": correlation, "method": method}
        _refuse("--noise poisson", **others, mean=reading.mean or None)
        # A raster's counts stay whole numbers.
        shared["reading"] = replace(reading, resampling=reading.resampling or "nearest")
        settings = _given(wavelet=wavelet, wavelet_levels=level, noise="poisson")
        _run("denoising", denoise_wavelet, settings, exposure=exposure, **shared)
    elif method == "nl-bayes":
        _refuse("--method nl-bayes", wavelet=wavelet, level=level)
        _run("denoising", denoise_nl_bayes, _given(correlation=correlation), **shared)
    else:
        settings = _given(
            wavelet=wavelet, wavelet_levels=level, method=method, correlation=correlation
        )
        _run("denoising", denoise_wavelet, settings, **shared)


@click.command()
@options.output
@click.option(
    "--method",
    type=click.Choice(["canny", "wavelet"]),
    default="canny",
    show_default=True,
    help="Canny's method, or edges that stand out of the noise at two wavelet levels.",
)
@click.option(
    "--sigma",
    type=options.SIZE_OR_NAME,
    help=f"canny: the width of the blur, in cells [default: 2]. wavelet: the {_SIGMA}.",
)
@click.option("--low", type=options.SIZE, help="The threshold of a weak edge; see --high.")
@click.option(
    "--high",
    type=options.SIZE,
    help="The threshold of a strong edge. canny: 8 times its slope per cell [default: a fifth of "
    "the range of the values]. wavelet: in deviations of the noise.",
)
@click.option(
    "--quantiles",
    is_flag=True,
    default=None,
    help="canny: --low and --high are quantiles. [default: 0.8 and 0.9]",
)
@options.level
@options.correlation
@options.raster
@options.inputs
@options.scheduler
def edges(
    method: str, low: Any, high: Any, quantiles: Any, level: Any, correlation: Any, **shared: Any
) -> None:
    """Find edges: 1 on an edge, 0 elsewhere, and gaps as they were.

    \b
    hexarray edges terrain.tif --sigma 3 -o ridges.tif
    """  # noqa: D301
    if method == "canny":
        _refuse("--method canny", level=level, correlation=correlation)
    else:
        _refuse("--method wavelet", quantiles=quantiles)
    if method == "canny" and isinstance(shared["sigma"], str):
        raise click.UsageError("with --method canny, --sigma is a width in cells, such as 2")

    def find(image: xr.DataArray, **settings: Any) -> xr.DataArray:
        from hexarray_skimage.feature import wavelet_edges

        image = pictures.as_grey(image)
        found = (
            _canny(image, **settings)
            if method == "canny"
            else wavelet_edges(image, **settings)["edges"]
        )
        return pixels.as_flags(
            found.astype("float32").where(image.notnull()).rename("edges"), image
        )

    settings = _given(
        low_threshold=low,
        high_threshold=high,
        use_quantiles=quantiles,
        levels=level,
        correlation=correlation,
    )
    _run("finding edges", find, settings, **shared)


@click.command()
@options.output
@click.option("--gain", type=options.SIZE, help="The factor for faint detail. [default: 2]")
@click.option(
    "--contrast",
    type=options.POSITIVE,
    help="The height of a step that gets half the increase. [default: a quarter of the range]",
)
@click.option("--denoise", is_flag=True, default=None, help="Remove the noise as well.")
@_sigma
@options.correlation
@options.level
@options.raster
@options.inputs
@options.scheduler
def enhance(
    gain: Any, contrast: Any, denoise: Any, correlation: Any, level: Any, **shared: Any
) -> None:
    """Bring out faint detail, and not the noise.

    \b
    hexarray enhance photo.jpg --gain 3 -o sharp.png
    """  # noqa: D301
    from hexarray_skimage.exposure import enhance_wavelet

    settings = _given(
        gain=gain, contrast=contrast, denoise=denoise, correlation=correlation, levels=level
    )
    _run("enhancing", enhance_wavelet, settings, **shared)


def _given(**settings: Any) -> dict[str, Any]:
    """The options that were given. The library's defaults hold for the others."""
    return {name: value for name, value in settings.items() if value is not None}


def _refuse(choice: str, **others: Any) -> None:
    if given := _given(**others):
        raise click.UsageError(f"--{min(given)} is not an option of {choice}")


def _run(
    activity: str,
    function: Callable[..., xr.DataArray],
    settings: dict[str, Any],
    sigma: float | str | None,
    exposure: float | str | None = None,
    **shared: Any,
) -> None:
    """Apply a function, whose `sigma` and `exposure` may be variables of the input."""
    options.require_sigma_of_mean(sigma, shared["reading"])

    def work(image: xr.DataArray, inputs: Inputs) -> xr.DataArray:
        companions = _given(sigma=inputs.companion(sigma), exposure=inputs.companion(exposure))
        return function(image, **settings, **companions)

    Invocation(**shared).beside(sigma, exposure).filter(activity, work)


def _canny(
    image: xr.DataArray,
    sigma: float = 2.0,
    low_threshold: Any = None,
    high_threshold: Any = None,
    use_quantiles: bool = False,
) -> xr.DataArray:
    """Canny's method, with defaults that suit values in any units."""
    from hexarray_skimage.feature import canny

    low, high = low_threshold, high_threshold
    if use_quantiles:
        low, high = 0.8 if low is None else low, 0.9 if high is None else high
    elif low is None and high is None:
        least, most = dask.compute(*value_range(image))
        span = (most - least).where(most > least, 1)
        image, low, high = (image - least.variable) / span.variable, _WEAK, _STRONG
    else:
        low, high = high / 2 if low is None else low, 2 * low if high is None else high
    return canny(image, sigma, low, high, use_quantiles=use_quantiles)
