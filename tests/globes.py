"""Globes of any edge, and their unfolding from the names of the icosahedron's vertices alone."""

import numpy as np
import xarray as xr

import hexarray as hx
from hexarray.image import label_coords, lattice_coords
from hexarray.lattice import regular_lattice
from hexarray.surface import icosahedron

SIXTH = np.exp(1j * np.pi / 3)

# The corners 0, down, down + left and left of each diamond.
CORNERS = [(f"U{m}", f"L{m}", f"U{(m + 1) % 5}", "N") for m in range(5)]
CORNERS += [(f"L{m}", "S", f"L{(m + 1) % 5}", f"U{(m + 1) % 5}") for m in range(5)]


def point(q, r):
    return q + r * SIXTH


def labels(z):
    r = np.rint(z.imag / SIXTH.imag)
    return np.rint(z.real - r / 2).astype(int), r.astype(int)


def corners(edge, diamond):
    down, left = point(*edge) * SIXTH, -point(*edge)
    return dict(zip(CORNERS[diamond], (0, down, down + left, left), strict=True))


def in_body(edge, q, r):
    unit = point(q, r) / point(*edge)
    down = unit.imag / SIXTH.imag
    across = down / 2 - unit.real
    return (down > -1e-9) & (down < 1 - 1e-9) & (across > -1e-9) & (across < 1 - 1e-9)


def random_globe(edge, *, gaps=0.0, seed=0, projection="H3", dtype=float):
    surface, random = icosahedron(edge, projection), np.random.default_rng(seed)
    r, q = np.mgrid[slice(*surface.box[:2]), slice(*surface.box[2:])]
    cells = np.array([in_body(edge, q, r)] * 10)
    for diamond, vertex in ((0, "N"), (9, "S")):
        cells[diamond] |= abs(point(q, r) - corners(edge, diamond)[vertex]) < 1e-6
    cells &= random.random(cells.shape) >= gaps
    values = np.where(cells, random.normal(size=cells.shape), np.nan).astype(dtype)
    coords = {"diamond": np.arange(10), **label_coords(surface.box), **surface.coords()}
    coords |= lattice_coords(regular_lattice("hexagonal", 10.0, (0, 0), 0.0))
    return xr.DataArray(values, coords, ("diamond", "r", "q"))


def placements(edge, diamond):
    """Each diamond that touches this one, with the turn and shift that lay it alongside."""

    def beside(placed, other):
        here, there = placed, corners(edge, other)
        first, second = sorted(here.keys() & there.keys())
        turn = (here[first] - here[second]) / (there[first] - there[second])
        return {name: here[first] + turn * (z - there[first]) for name, z in there.items()}

    def touches(one, other):
        return len(set(CORNERS[one]) & set(CORNERS[other])) == 2

    placed = {diamond: corners(edge, diamond)}
    placed |= {one: beside(placed[diamond], one) for one in range(10) if touches(one, diamond)}
    ring = diamond - diamond % 5
    for step in (1, -1):
        near, far = (ring + (diamond + n * step) % 5 for n in (1, 2))
        placed[far] = beside(placed[near], far)
    for one, places in placed.items():
        zero, down, *_ = (places[name] for name in CORNERS[one])
        yield one, (down - zero) / (point(*edge) * SIXTH), zero


def unfolded(globe, edge, diamond):
    """A flat image of a diamond with its neighbours around it."""
    q, r = np.meshgrid(globe.q, globe.r)
    body, parts = in_body(edge, q, r), []
    for one, turn, shift in placements(edge, diamond):
        places = labels(turn * point(q[body], r[body]) + shift)
        parts.append((*places, globe.sel(diamond=one).values[body]))
    holder, vertex = (0, "N") if diamond < 5 else (9, "S")
    q, r = labels(np.array([corners(edge, holder)[vertex]]))
    parts.append((q, r, globe.sel(diamond=holder, q=q[0], r=r[0]).values[None]))
    q, r, values = map(np.concatenate, zip(*parts, strict=True))
    flat = np.full((np.ptp(r) + 1, np.ptp(q) + 1), np.nan, values.dtype)
    flat[r - r.min(), q - q.min()] = values
    image = hx.from_axial(flat, spacing=10)
    return image.assign_coords(r=image.r + r.min(), q=image.q + q.min())
