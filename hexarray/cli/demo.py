"""``hexarray demo``: the main job from end to end, on terrain or on a SMOS pass."""

from __future__ import annotations

from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.cli.demo_picture import draw_demo
from hexarray.cli.describing import readable_size, size_of
from hexarray.cli.running import running
from hexarray.cli.terminal import say, say_table
from hexarray.io import figures
from hexarray.io.inputs import Inputs
from hexarray.io.selection import Reading
from hexarray.io.staging import staged

_SIGNATURE = "hexarray demo"
_LEVELS = 3
_CHUNKS = {"r": 192, "q": 192}
_NOISE_M = 25.0
_SEA_LEVEL_M = 380.0


def run_demo(path: str | None) -> None:
    """Denoise, transform and archive an image, draw all that, and say how well it went."""
    from hexarray_skimage.restoration import denoise_wavelet

    archive, picture = _free_names("hexarray-demo-smos" if path else "hexarray-demo")
    with (
        staged(archive, overwrite=True) as archive_draft,
        staged(picture, overwrite=True) as picture_draft,
        running("running the demo"),
    ):
        truth = None if path else _island()
        given, noise = _swath(str(path)) if truth is None else _with_noise(truth)
        chunks = {"diamond": 1} if path else _CHUNKS
        clean = denoise_wavelet(given.chunk(chunks), **noise).persist()
        coeffs = hx.wavedec(clean, level=_LEVELS)
        coeffs.attrs["source"] = _SIGNATURE
        hx.save(coeffs, archive_draft, overwrite=True)
        stored = hx.open(archive_draft).compute()
        clean = clean.compute()
        rows = _errors(truth, given, clean, hx.waverec(stored))
        if truth is None:
            titles = "Input: one SMOS pass", "Result: denoised"
        else:
            titles = f"Input: error {rows[0][1]}", f"Result: error {rows[1][1]}"
        figure = draw_demo(given, clean, stored, titles, is_swath=truth is None)
        figures.save(figure, picture_draft, metadata={"Software": _SIGNATURE})
    what = path or f"Terrain with a coast and noise of {_NOISE_M:g} m"
    say(f"{what}: {int(given.count()):,} hexagonal cells")
    size = readable_size(size_of(Path(archive)))
    say_table(
        [*rows, ("coefficients", f"{archive} ({_LEVELS} levels, {size})"), ("picture", picture)]
    )


def _island() -> xr.DataArray:
    """The sample terrain, flooded to make a coast."""
    terrain = hx.data.terrain()
    return terrain.where(terrain > _SEA_LEVEL_M)


def _with_noise(image: xr.DataArray) -> tuple[xr.DataArray, dict[str, Any]]:
    """The image with noise, and what the denoiser is told of it."""
    noise = np.random.default_rng(0).standard_normal(image.shape, np.float32)
    return image.copy(data=image.values + np.float32(_NOISE_M) * noise), {"sigma": _NOISE_M}


def _swath(path: str) -> tuple[xr.DataArray, dict[str, Any]]:
    """The main variable, and its noise, which overlapping footprints make correlated."""
    inputs = Inputs([path], Reading(mean=True))
    if not inputs.sources[0].kind.startswith("SMOS"):
        raise ValueError(f"{path} is not a SMOS product: try 'hexarray denoise' on it")
    image = inputs.image().compute()
    if not image.count():
        raise ValueError(f"{path} has no valid {image.name}: try another pass")
    errors = f"{image.name}_DQX"
    sigma = inputs.image(errors).compute() if errors in inputs.sources[0].variables else None
    return image, {"sigma": sigma, "correlation": "auto"}


def _errors(
    truth: xr.DataArray | None, given: xr.DataArray, clean: xr.DataArray, rebuilt: xr.DataArray
) -> list[tuple[str, str]]:
    units = given.attrs.get("units", "")

    def rms(difference: xr.DataArray) -> str:
        return f"{float(np.sqrt((difference**2).mean())):.3g} {units} rms"

    if truth is None:
        from hexarray_skimage.restoration import estimate_sigma

        rows = [
            (
                f"error {when} (estimated from cell to cell)",
                f"{float(estimate_sigma(image, correlation=0)):.3g} {units}",
            )
            for when, image in (("before", given), ("after", clean))
        ]
        rows.append(("removed", rms(given - clean)))
    else:
        rows = [("error before", rms(given - truth)), ("error after", rms(clean - truth))]
    return [
        *rows,
        ("reconstruction error", f"{float(abs(rebuilt - clean).max()):.1e} {units} at most"),
    ]


def _free_names(stem: str) -> tuple[str, str]:
    """Names for the archive and the picture that nothing has, but an earlier demo."""
    stems = (f"{stem}-{number}" if number > 1 else stem for number in count(1))
    pairs = ((f"{one}.zarr", f"{one}.png") for one in stems)
    return next(pair for pair in pairs if all(map(_is_replaceable, map(Path, pair))))


def _is_replaceable(path: Path) -> bool:
    from PIL import Image

    if path.is_symlink() or not path.exists():
        return not path.is_symlink()
    try:
        if path.suffix == ".zarr":
            return hx.open(path).attrs.get("source") == _SIGNATURE
        with Image.open(path) as picture:
            return picture.info.get("Software") == _SIGNATURE
    except (OSError, ValueError):
        return False
