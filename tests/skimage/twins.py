"""One scene on both lattices, and other images for the global and morphological functions."""

import numpy as np
import xarray as xr
from scipy import ndimage
from scipy.spatial import KDTree

import hexarray as hx
from hexarray.grids.isea import unit_vectors
from tests.support import ragged_gaps

SIDE = 96
SIX = np.array([[0, 1, 1], [1, 1, 1], [1, 1, 0]], bool)


def waves(x, y):
    return 0.5 + 0.2 * np.sin(x / 7) * np.cos(y / 9) + 0.002 * (x - y) + 0.05 * np.sin((x + y) / 4)


def on_squares(scene):
    y, x = np.mgrid[:SIDE, :SIDE].astype(float)
    return scene(x, y)


def on_hexagons(scene):
    """The square of `on_squares`, with a spacing of one pixel."""
    x, y = hx.from_axial(np.zeros((111, 152)), origin=(-56, 0)).hex.xy()
    return scene(x, y).where((x >= -0.5) & (x < SIDE - 0.5))


def at_pixels(image, rim=8, order=1):
    """A hexagonal image at the pixels of `on_squares`, without a rim."""
    y, x = np.mgrid[rim : SIDE - rim, rim : SIDE - rim]
    r = y / np.sqrt(0.75)
    return ndimage.map_coordinates(np.nan_to_num(image.values), [r, x + 56 - r / 2], order=order)


def noise(shape, seed=0, gaps=True):
    values = np.random.default_rng(seed).random(shape)
    hidden = ragged_gaps(shape, width=2, share=0.2, seed=seed) if gaps else False
    return hx.from_axial(np.where(hidden, np.nan, values))


def typed(values):
    return hx.from_axial(values).copy(data=np.asarray(values))


def turned(image):
    """An image with odd, equal sides, turned by 60° about its middle."""
    radius = image.sizes["r"] // 2
    r, q = np.mgrid[-radius : radius + 1, -radius : radius + 1]
    inside = abs(q + r) <= radius
    values = image.values.copy()
    values[inside] = image.values[radius - q[inside], radius + (q + r)[inside]]
    return image.copy(data=values)


def in_hexagon(image):
    radius = image.sizes["r"] // 2
    return image.where(abs(image.q + image.r - 2 * radius) <= radius)


def sphere_of(globe):
    """Which slots hold a cell, their unit vectors, and a matrix of which cells touch."""
    cells = globe.notnull().values
    points = unit_vectors(*(part.values[cells] for part in globe.hex.lonlat())).T
    tree = KDTree(points)
    reach = 1.42 / int(globe.diamond_size)
    return cells, points, tree.sparse_distance_matrix(tree, reach).toarray() > 0


def stacked(*images):
    return xr.concat(images, "time", coords="minimal", compat="override")
