"""Ordinary pictures, pixel for pixel."""

from __future__ import annotations

import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from hexarray.cli.pixels import DOWNWARD, WHITE

_COLOURS = ["red", "green", "blue"]
_GREY_MODES = ("1", "L", "LA")
_LUMINANCE = (0.2125, 0.7154, 0.0721)


def read_picture(path: Path) -> xr.DataArray:
    """A raster in the file's own units, such as 0 to 255. A clear pixel is a gap."""
    from PIL import Image, ImageOps

    try:
        with Image.open(path) as file:
            if getattr(file, "n_frames", 1) > 1 and file.format != "MPO":
                warnings.warn(f"{path} has several frames: only the first is read", stacklevel=1)
            picture = ImageOps.exif_transpose(file)
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise ValueError(f"this cannot be read as a picture ({error})") from error
    attrs = {DOWNWARD: 1}
    if picture.mode.startswith(("I", "F")):
        values = np.asarray(picture, np.float32)
        attrs |= {WHITE: 2**16 - 1} if picture.mode.startswith("I;16") else {}
    else:
        layers = np.asarray(picture.convert("LA" if picture.mode in _GREY_MODES else "RGBA"))
        values = np.where(layers[..., -1:] > 0, layers[..., :-1], np.float32("nan"))
        values = values[..., 0] if picture.mode in _GREY_MODES else np.moveaxis(values, -1, 0)
        attrs[WHITE] = 2**8 - 1
    raster = xr.DataArray(values, dims=("channel", "y", "x")[-values.ndim :], attrs=attrs)
    return with_colours(raster) if values.ndim == 3 else raster


def with_colours(raster: xr.DataArray) -> xr.DataArray:
    """The raster with its three channels named."""
    return raster.assign_coords(channel=_COLOURS)


def is_colour(image: xr.DataArray) -> bool:
    """Whether the image has the channels of a picture."""
    return "channel" in image.dims and image["channel"].values.tolist() == _COLOURS


def as_grey(image: xr.DataArray) -> xr.DataArray:
    """The brightness of a colour image; any other as it is."""
    if not is_colour(image):
        return image
    weights = xr.DataArray(np.array(_LUMINANCE, np.float32), dims="channel")
    grey = (image * weights).sum("channel", skipna=False)
    return grey.rename(image.name).assign_attrs(image.attrs)


def write_picture(raster: xr.DataArray, path: Path) -> None:
    """Write rows and columns with the depth of the picture that they came from."""
    from PIL import Image

    white = raster.attrs[WHITE]
    values = raster.values.reshape(-1, *raster.shape[-2:])
    gaps = np.isnan(values).any(axis=0, keepdims=True)
    dtype = np.uint16 if white > 2**8 and len(values) == 1 and not gaps.any() else np.uint8
    top = np.iinfo(dtype).max
    layers = np.rint(np.nan_to_num(values * (top / white)).clip(0, top))
    if gaps.any():
        layers = np.concatenate([layers, top * ~gaps])
    pixels = np.moveaxis(layers.astype(dtype), 0, -1)
    Image.fromarray(pixels[..., 0] if len(layers) == 1 else pixels).save(path)
