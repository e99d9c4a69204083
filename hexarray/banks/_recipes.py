"""How each named bank is built, where it comes from, and when to choose it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from math import sqrt
from typing import NamedTuple

import numpy as np

from hexarray.banks import _parameters as parameters
from hexarray.banks._bank import FilterBank
from hexarray.banks._blocks import block_bank, haar_block, rotational_block
from hexarray.banks._filter import Filter
from hexarray.banks._framelets import dual_framelet_bank, framelet_bank
from hexarray.banks._frames import spline_frame, spline_lowpass, tight_frame
from hexarray.banks._hex_blocks import (
    allen_block,
    dense_axial_bank,
    hex_block_bank,
    orthogonal_hex_block,
)
from hexarray.banks._hexagonal import DYADIC, SQRT3, SQRT7, nearest_digits, turned_triple
from hexarray.banks._lifting import lifting_bank, ring_filter
from hexarray.banks._quincunx import mcclellan, quincunx_bank
from hexarray.banks._sqrt5 import orthogonal_sqrt5_block, sqrt5_bank
from hexarray.design._spectral import on_line
from hexarray.design._taps import Floats, Integers, Taps, TapsLike, box

Rows = Sequence[Sequence[float]]


class Recipe(NamedTuple):
    """An entry of the catalog; nothing is computed until ``build`` is called."""

    lattice: str
    build: Callable[[], FilterBank]
    source: str
    advice: str


def _orthogonal_hex(rows: Rows) -> FilterBank:
    return hex_block_bank(orthogonal_hex_block(t, zeta) for t, zeta in rows)


def _rotational_hex(rows: Rows) -> FilterBank:
    return hex_block_bank(rotational_block(*row) for row in rows)


def _haar(dilation: Integers, block: Floats | None = None) -> FilterBank:
    digits = nearest_digits(dilation)
    return block_bank(dilation, digits, [haar_block(len(digits)) if block is None else block])


def _hadamard() -> FilterBank:
    signs = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
    return _haar(DYADIC, signs / 2)


def _courant_frame() -> FilterBank:
    square = Taps([(0, 0), (0, 1)], [0.25, -0.25])
    return tight_frame(spline_lowpass(0, 0), turned_triple(square))


def _lifted_haar(*, update: bool) -> FilterBank:
    directions = nearest_digits(DYADIC)[1:]
    steps = [("predict", Filter(directions, [1] * 3)), ("update", Filter(directions, [0.25] * 3))]
    return lifting_bank(steps if update else steps[:1])


def _lifted(
    predict: Sequence[float], update: Sequence[float], denominator: int, dilation: Integers = DYADIC
) -> FilterBank:
    steps = [("predict", predict), ("update", np.divide(update, denominator))]
    return lifting_bank([(kind, ring_filter(rings, dilation)) for kind, rings in steps], dilation)


def _lifted_loop() -> FilterBank:
    update = np.array([357.6, -108, -73, -59, 46, 25, -4, -4, -21]) / 1024
    return lifting_bank(
        [
            ("update", ring_filter([-1 / 10])),
            ("scale", 5 / 2),
            ("predict", ring_filter([3 / 8, 1 / 8])),
            ("update", ring_filter(update)),
        ]
    )


def _quincunx(dual: TapsLike) -> FilterBank:
    return quincunx_bank(dual, mcclellan(on_line([0.5, 1, 0.5], -1)))


def _lian_dual() -> Taps:
    """Lian's (37), from its values on one eighth of the plane."""
    eighth = {(0, 0): 424, (1, 0): 88, (1, 1): -38, (2, 0): -16, (2, 1): -12, (2, 2): 6, (3, 1): 3}
    offsets = box([-3, -3], [3, 3])
    return Taps(offsets, [eighth.get((max(n), min(n)), 0) / 256 for n in np.abs(offsets)]).pruned()


def _sqrt5(
    name: str, block: Callable[..., Floats], rows: Rows, source: str, advice: str
) -> dict[str, Recipe]:
    """A √5 bank under both dilations."""

    def build(toggle: bool) -> FilterBank:
        return sqrt5_bank([block(*row) for row in rows], toggle=toggle)

    twin = f"The taps of `{name}`, on lattices that turn back at every second level."
    return {
        name: Recipe("square", partial(build, False), source, advice),
        f"{name}-toggle": Recipe("square", partial(build, True), source, twin),
    }


_hexagonal, _square, _line = (partial(Recipe, kind) for kind in ("hexagonal", "square", "line"))
_NOT_IN_L2 = "Its dual is not in L2: it reconstructs exactly, but gives no stable basis."

RECIPES = {
    "hex-orth-axial": _hexagonal(
        lambda: hex_block_bank(map(allen_block, [(2 - sqrt(13)) / 9, (4 - sqrt(13)) / 3])),
        "Jiang (hexagonal), Example 5",
        "The default: orthogonal, short and symmetric.",
    ),
    "hex-orth-rot1": _hexagonal(
        lambda: _orthogonal_hex(
            [((2 + sqrt(13)) / 3, (5 - sqrt(13)) / 24), (-(4 + sqrt(13)) / 3, 0)]
        ),
        "Jiang (hexagonal), Example 1",
        "The default's low-pass with shorter high-passes.",
    ),
    "hex-orth-rot2": _hexagonal(
        lambda: _orthogonal_hex(parameters.HEX_ORTH_ROT2),
        "Jiang (hexagonal), Example 2",
        "The smoothest orthogonal hexagonal bank, at three times the default's taps.",
    ),
    "hex-bior-rot1": _hexagonal(
        lambda: _rotational_hex(parameters.HEX_BIOR_ROT1),
        "Jiang (hexagonal), Example 3, parameters found again",
        "Smoother synthesis than the default at the same length, and nearly orthogonal.",
    ),
    "hex-bior-rot2": _hexagonal(
        lambda: _rotational_hex(parameters.HEX_BIOR_ROT2),
        "Jiang (hexagonal), Example 4",
        "To follow the paper. Its details are scaled far down, as printed.",
    ),
    "hex-bior-axial1": _hexagonal(
        lambda: dense_axial_bank(parameters.HEX_BIOR_AXIAL1),
        "Jiang (hexagonal), Example 6",
        "Synthesis close to linear interpolation. Its details are scaled far up, as printed.",
    ),
    "hex-bior-axial2": _hexagonal(
        lambda: dense_axial_bank(parameters.HEX_BIOR_AXIAL2),
        "Jiang (hexagonal), Example 7, parameters found again",
        "The paper's smoothest synthesis: for images rebuilt from few coefficients.",
    ),
    "hex-haar": _hexagonal(
        _hadamard,
        "Thesis, Example 6, with orthogonal high-passes added",
        "The shortest orthogonal bank. Approximations are plain means of four cells.",
    ),
    "hex-frame-courant": _hexagonal(
        _courant_frame,
        "Jiang (frames), Example 1",
        "The first choice for denoising: short, and tight.",
    ),
    "hex-frame-ring": _hexagonal(
        lambda: spline_frame(1 / 8),
        "Jiang (frames), Example 2, c = 1/8",
        "A tight frame between the Courant and the Loop spline.",
    ),
    "hex-frame-box222": _hexagonal(
        lambda: spline_frame(1 / 8, 1 / 16, 1 / 32),
        "Jiang (frames), Example 3",
        "Very smooth approximations that never overshoot: for overviews of smooth fields.",
    ),
    "hex-thesis-haar": _hexagonal(
        lambda: _lifted_haar(update=False),
        "Thesis, Example 6",
        f"Approximations are subsamples. {_NOT_IN_L2}",
    ),
    "hex-thesis-courant": _hexagonal(
        lambda: lifting_bank([("predict", ring_filter([1 / 2]))]),
        "Thesis, Example 6",
        f"Subsamples, and the errors of linear interpolation. {_NOT_IN_L2}",
    ),
    "hex-lift-haar": _hexagonal(
        lambda: _lifted_haar(update=True),
        "Thesis, Example 6, with an update added",
        "Means of four cells, and plain differences along three directions.",
    ),
    "hex-lift-courant": _hexagonal(
        lambda: _lifted([1 / 2], [176, -2, -23], 1024),
        "Thesis, Example 6, with an update added",
        "Linear interpolation with a stable dual; its low-passes have all 12 symmetries.",
    ),
    "hex-lift-butterfly": _hexagonal(
        lambda: _lifted([1 / 2, 1 / 8, -1 / 16], [182, -13, -21, -21, 6, 5], 1024),
        "Butterfly subdivision, lifted",
        "Smooth on both sides, and its details vanish on cubics: for smooth terrain.",
    ),
    "hex-lift-loop": _hexagonal(
        _lifted_loop,
        "Loop subdivision, lifted",
        "The smoothest synthesis without redundancy, but long and ill-conditioned.",
    ),
    "sqrt3-haar": _hexagonal(
        lambda: _haar(SQRT3),
        "Designed for hexarray",
        "Means of three cells that meet at a corner.",
    ),
    "sqrt3-bior": _hexagonal(
        lambda: _lifted([1 / 3], [228, -82, -21, 12], 1152, SQRT3),
        "Designed for hexarray",
        "The finest steps in scale on hexagons, smooth on both sides.",
    ),
    "sqrt7-haar": _hexagonal(
        lambda: _haar(SQRT7),
        "Designed for hexarray",
        "Means of a cell and its six neighbours, which on H3 are a parent's children.",
    ),
    "sqrt7-bior": _hexagonal(
        lambda: _lifted([4 / 7, 2 / 7, 1 / 7], [266, 50, 11, -27, -41, -35], 1568, SQRT7),
        "Designed for hexarray",
        "Smooth levels that follow H3's resolutions: it interpolates linearly between parents.",
    ),
    **_sqrt5(
        "sqrt5-haar",
        orthogonal_sqrt5_block,
        [((sqrt(5) - 1) / 4, 0)],
        "Jiang (√5), Example 1",
        "Means of a pixel and its four neighbours.",
    ),
    **_sqrt5(
        "sqrt5-orth",
        orthogonal_sqrt5_block,
        [((sqrt(21) - sqrt(5)) * (sqrt(5) - 1) / 16, sqrt(5) - 2), ((sqrt(21) - 5) / 4, 0)],
        "Jiang (√5), Example 2",
        "The first choice on squares: orthogonal, with four directions.",
    ),
    **_sqrt5(
        "sqrt5-bior1",
        rotational_block,
        parameters.SQRT5_BIOR1,
        "Jiang (√5), Example 3",
        "Smoother synthesis than `sqrt5-orth` at the same length.",
    ),
    **_sqrt5(
        "sqrt5-bior2",
        rotational_block,
        parameters.SQRT5_BIOR2,
        "Jiang (√5), Example 4",
        "Smoother again, with three blocks.",
    ),
    **_sqrt5(
        "sqrt5-bior3",
        rotational_block,
        parameters.SQRT5_BIOR3,
        "Jiang (√5), four blocks, parameters found here",
        "The smoothest on squares, and the longest.",
    ),
    "quincunx-5-33": _square(
        lambda: _quincunx(_lian_dual()),
        "Lian, (34) and (37)",
        "Steps of √2 in scale, with a single detail band.",
    ),
    "quincunx-5-13": _square(
        lambda: _quincunx(mcclellan(on_line([-0.25, 0.5, 1.5, 0.5, -0.25], -2))),
        "Lian, (34) and Kovačević and Vetterli's dual",
        f"For a few levels only. {_NOT_IN_L2}",
    ),
    "dd-2-1": _line(
        lambda: framelet_bank(2, 1),
        "Thesis, Table 5.1, row 1",
        "The shortest tight frame: symmetric, with slope and curvature bands.",
    ),
    "dd-3-1": _line(
        lambda: framelet_bank(3, 1),
        "Thesis, Table 5.1, row 2",
        "Smooth approximations that never overshoot.",
    ),
    "dd-3-2": _line(
        lambda: framelet_bank(3, 2, phase="maximum"),
        "Thesis, Table 5.1, row 3",
        "For series with a trend: its details vanish on straight lines.",
    ),
    "dd-3-2-min": _line(
        lambda: framelet_bank(3, 2),
        "Thesis, Table 5.1, row 4",
        "As `dd-3-2`, with the low-pass reversed.",
    ),
    "dd-2-1-bior": _line(
        lambda: dual_framelet_bank(2, 1, spline_side="analysis"),
        "Thesis, Example 2",
        "Its details are the plain differences of all neighbours.",
    ),
    "dd-4-2-bior": _line(
        lambda: dual_framelet_bank(4, 2),
        "Thesis, Example 3, sides exchanged",
        "Symmetric throughout, with cubic spline synthesis.",
    ),
    "three-band": _line(
        lambda: framelet_bank(3, 2, dilation=3, phase="maximum"),
        "Thesis, Example 5, completed",
        "Steps of 3 in scale: from months to seasons, say.",
    ),
}
