"""From a call's ``wavelet`` and ``level`` to the stages that run."""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import product
from numbers import Integral

import numpy as np

from hexarray.banks import Filter, FilterBank, filter_bank
from hexarray.engine.reach import IDENTITY
from hexarray.grids.h3 import coarser_dilations
from hexarray.seams import DIAMOND_SIZE
from hexarray.transforms.frames import HALVING, Frame
from hexarray.transforms.stages import Stage, as_matrix, stage_of, support

Wavelet = str | FilterBank | None

#: No image is 2**32 cells wide, and quincunx levels shrink it by only √2.
MOST_LEVELS = 64

_DEFAULT_BANKS = {"hexagonal": "hex-orth-axial", "square": "sqrt5-orth"}
_DEFAULT_LINE_BANK = "dd-3-2"
# Deeper levels have margins and halos that rival a chunk, so they must be asked for.
_DEFAULT_COARSENING = 16


def choose_bank(frame: Frame, wavelet: Wavelet) -> FilterBank:
    """The bank that `wavelet` names, if it fits the frame."""
    default = _DEFAULT_BANKS.get(frame.kind, _DEFAULT_LINE_BANK)
    bank = filter_bank(default if wavelet is None else wavelet)
    if bank.lattice in ("line", frame.kind):
        return bank
    name = repr(bank.name) if bank.name else "this one"
    if frame.dim is not None:
        raise ValueError(
            f"dim={frame.dim!r} needs a 1-D bank, such as {default!r}, and {name} is for a "
            f"{bank.lattice} lattice: choose another, or leave out dim="
        )
    raise ValueError(
        f"the image's lattice is {frame.kind}, and the bank {name} is for a {bank.lattice} "
        f"one: choose a bank that fits, such as {default!r}"
    )


def choose_stages(frame: Frame, bank: FilterBank, level: int | None) -> tuple[Stage, ...]:
    """The stage of each level, finest first."""
    stage = _on_plane(bank, frame.axes)
    if DIAMOND_SIZE in frame.array.coords and stage.dilation == HALVING:
        stage = _centred(stage)
    stages, limit = [stage] * MOST_LEVELS, "no image has a coarser one"
    if seams := frame.layout.seams:
        if stage.dilation != HALVING:
            choice = "leave out dim=" if frame.dim else "choose a bank such as 'hex-orth-axial'"
            raise ValueError(
                f"a globe takes only the dilation 2I, not {np.array(stage.dilation).tolist()}, "
                f"because its diamonds must stay diamonds: {choice}, or take one diamond with "
                ".sel(diamond=...)"
            )
        stages = stages[: int(math.log2(seams.body.shape[0]))]
        limit = "a diamond is then one cell"
    elif frame.dim is None and (dilations := coarser_dilations(frame.array)) is not None:
        mirrored = _on_plane(bank.mirrored(), frame.axes) if stage.density == 7 else stage
        by_dilation = {mirrored.dilation: mirrored, stage.dilation: stage}
        if by_dilation.keys() == {((3, 1), (-1, 2)), ((2, -1), (1, 3))}:
            stages = [by_dilation[as_matrix(dilation)] for dilation in dilations]
            limit = "that is H3's resolution 0"
    if level is None:
        return tuple(stages[: _default_level(frame, stage)])
    if checked_level(level) > len(stages):
        raise ValueError(f"level={level} is too deep: the most is {len(stages)}, since {limit}")
    return tuple(stages[:level])


def checked_level(level: int) -> int:
    """`level`, if it is a count."""
    if isinstance(level, bool) or not isinstance(level, Integral):
        raise TypeError(f"level must be a whole number, not {level!r}")
    if level < 0:
        raise ValueError(f"level={level} is negative: give the number of levels, 0 or more")
    return int(level)


def coarsening(frame: Frame, stage: Stage) -> float:
    """By what factor lengths grow from one level to the next."""
    return math.sqrt(stage.density) if frame.dim is None else stage.density


def _default_level(frame: Frame, stage: Stage) -> int:
    """As many levels as leave the image wider than the filters."""
    widths = np.ptp(support(stage.analysis_taps), axis=0)[::-1]
    room = min(
        size / wide for size, wide in zip(frame.layout.box.shape, widths, strict=True) if wide
    )
    growth = math.log(coarsening(frame, stage))
    deepest = math.ceil(math.log(_DEFAULT_COARSENING) / growth - 1e-9)
    return max(1, min(deepest, math.floor(math.log(room) / growth + 1e-9)))


@lru_cache(maxsize=64)
def _on_plane(bank: FilterBank, axes: str) -> Stage:
    """A 1-D bank runs along one axis and leaves the other alone, or along both."""
    if bank.lattice != "line":
        return stage_of(as_matrix(bank.dilation), bank.analysis, bank.synthesis)
    along_q, along_r = "q" in axes, "r" in axes
    factor, unit = int(bank.dilation[0, 0]), (Filter([0], [1.0]),)
    dilation = np.array(IDENTITY) * [factor if along_q else 1, factor if along_r else 1]
    analysis, synthesis = (
        tuple(
            _outer(in_q, in_r)
            for in_r, in_q in product(side if along_r else unit, side if along_q else unit)
        )
        for side in (bank.analysis, bank.synthesis)
    )
    return stage_of(as_matrix(dilation), analysis, synthesis)


@lru_cache(maxsize=64)
def _centred(stage: Stage) -> Stage:
    """The stage with its low-pass on the nearest cell: a coarser globe has no origin to move."""
    centre = np.rint(stage.shift).astype(int)
    analysis, synthesis = (
        tuple(Filter(one.offsets - centre, one.values) for one in side)
        for side in (stage.analysis, stage.synthesis)
    )
    return stage_of(stage.dilation, analysis, synthesis)


def _outer(in_q: Filter, in_r: Filter) -> Filter:
    offsets = list(product(in_q.offsets[:, 0], in_r.offsets[:, 0]))
    return Filter(offsets, np.outer(in_q.values, in_r.values).ravel())
