"""Known scenes on both lattices, and the noise that is added to them."""

import numpy as np
import skimage
from matplotlib import cbook
from scipy import ndimage, special
from scipy.spatial import KDTree

import hexarray as hx

PHOTOGRAPHS = ("camera", "astronaut", "coins", "chelsea", "brick", "moon", "gravel", "coffee")
ROW_HEIGHT = np.sqrt(3) / 2


def photograph(name):
    """One of scikit-image's pictures, grey, in [0, 1], and blurred by half a pixel."""
    picture = skimage.img_as_float(getattr(skimage.data, name)())
    grey = skimage.color.rgb2gray(picture) if picture.ndim == 3 else picture
    return ndimage.gaussian_filter(grey, 0.5)


def terrain():
    """The elevation model that comes with matplotlib, in metres."""
    with cbook.get_sample_data("jacksboro_fault_dem.npz") as sample:
        return sample["elevation"].astype(float)


def on_squares(raster, side=1.5):
    rows, columns = (np.arange(0, size - 1, side) for size in raster.shape)
    return ndimage.map_coordinates(raster, np.meshgrid(rows, columns, indexing="ij"), mode="mirror")


def on_hexagons(raster, side=1.5):
    """Cubic splines at hexagons with the area of a square of that `side`, and gaps outside."""
    height, width = np.array(raster.shape) - 1
    spacing = side / np.sqrt(ROW_HEIGHT)
    rows = int(height / (spacing * ROW_HEIGHT)) + 1
    empty = np.zeros((rows, int(width / spacing) + rows // 2 + 1))
    image = hx.from_axial(empty, spacing=spacing, origin=(-(rows // 2) * spacing, 0))
    x, y = (part.transpose("r", "q").values for part in image.hex.xy())
    values = ndimage.map_coordinates(raster, [y, x], mode="mirror")
    return image.copy(data=np.where((x >= 0) & (x <= width), values, np.nan))


def unit_noise(shape, rng, correlation=0.0):
    """Noise of deviation 1, blurred on the hexagonal lattice by a Gaussian of that width."""
    white = rng.normal(size=shape)
    if not correlation:
        return white
    r, q = np.mgrid[-8:9, -8:9]
    weights = np.exp(-(q * q + q * r + r * r) / (2 * correlation**2))
    return ndimage.convolve(white, weights / np.linalg.norm(weights), mode="wrap")


def psnr(clean, estimate):
    return -10 * np.log10(np.nanmean((np.asarray(estimate) - np.asarray(clean)) ** 2))


def discs(seed, side=240, count=16):
    """Discs of mixed size, contrast and blur that do not touch, and points on their outlines."""
    rng = np.random.default_rng(seed)
    image = hx.from_axial(np.zeros((side, side)))
    places, placed, outlines = cell_places(image), [], []
    while len(placed) < count:
        radius = np.exp(rng.uniform(np.log(5), np.log(30)))
        q, r = rng.uniform((radius + 6) / ROW_HEIGHT, side - (radius + 6) / ROW_HEIGHT, 2)
        centre = q + r * complex(0.5, ROW_HEIGHT)
        if any(abs(centre - other) < radius + size + 6 for other, size in placed):
            continue
        placed.append((centre, radius))
        contrast = rng.choice([-1, 1]) * np.exp(rng.uniform(np.log(0.2), 0))
        width = rng.uniform(0.3, min(3, radius / 3))
        image += contrast * special.ndtr((radius - abs(places - centre)) / width)
        outlines.append(centre + radius * np.exp(1j * np.arange(0, 2 * np.pi, 1 / radius)))
    return image, np.concatenate(outlines)


def cell_places(image):
    x, y = (part.transpose("r", "q").values for part in image.hex.xy())
    return x + 1j * y


def f_score(edges, outline, tolerance=1.5):
    """The harmonic mean of the shares of edges near the outline, and of the outline near edges."""
    found = cell_places(edges)[edges.values]
    if not found.size:
        return 0.0
    found, outline = (np.column_stack([one.real, one.imag]) for one in (found, outline))
    precision, recall = (
        np.mean(KDTree(to).query(points)[0] <= tolerance)
        for points, to in ((found, outline), (outline, found))
    )
    return 2 * precision * recall / max(precision + recall, 1e-12)
