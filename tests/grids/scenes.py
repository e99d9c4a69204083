"""Random images on each kind of grid, and which of their cells touch."""

import numpy as np
from scipy import sparse
from scipy.spatial import ConvexHull

from hexarray.grids.globes import globe
from hexarray.grids.projections import unit_vectors

GLOBES = [("ISEA4H", 3), ("H3", 0), ("H3", 1), ("H3", 2)]


def random_globe(grid, resolution, seed=0):
    empty = globe(grid, resolution).compute().astype(float)
    return empty + np.random.default_rng(seed).random(empty.shape)


def vectors(image):
    """The unit vectors of the valid cells, in rows."""
    cells = image.notnull().values
    return unit_vectors(*(part.values[cells] for part in image.hex.lonlat())).T


def touching(whole):
    """The neighbours on a whole globe, from the Delaunay triangles of its centres alone."""
    corners = ConvexHull(vectors(whole)).simplices
    first, second = corners.ravel(), np.roll(corners, 1, axis=1).ravel()
    links = sparse.csr_array((np.ones(len(first)), (first, second)))
    return (links + links.T) > 0


def sparse_globe(resolution=8, rings=6):
    """A lazy H3 globe that is empty but for the cells round a pentagon and round Paris."""
    import h3.api.basic_int as h3

    import hexarray as hx

    middles = h3.get_pentagons(resolution)[3], h3.latlng_to_cell(48.86, 2.35, resolution)
    steps = {
        cell: step
        for middle in middles
        for step in range(rings, -1, -1)
        for cell in h3.grid_disk(middle, step)
    }
    return hx.from_h3(list(steps), list(steps.values()))
