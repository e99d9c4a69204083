"""What the bands of a cascade respond to: noise, directions and wavelengths.

A band is named by its *packet* number, whose digits in the base of the bank's channels are the
filter of each level, the finest first. The details of `wavedec` are the packets 1, 2, ….
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from hexarray.banks import Filter
from hexarray.design import level_gains
from hexarray.lattice import Lattice, nearest_cell
from hexarray.transforms.stages import Stage, total_dilations

# The frequencies along each axis at which one level is tried, and the most for several.
_SAMPLES, _MOST_SAMPLES = 36, 216

# A band whose power leans less than this toward any direction has none.
_LEAST_ANISOTROPY = 0.02

# Steps in each factor of two, and directions, at which the wavelength of a peak is sought.
_STEPS_IN_OCTAVE, _DIRECTIONS = 128, 12


def packet_path(packet: int, stages: Sequence[Stage]) -> list[int]:
    """The channel that a packet of the last of the `stages` takes at each."""
    channels = len(stages[0].analysis)
    return [packet // channels**later % channels for later in reversed(range(len(stages)))]


def band_gains(stages: tuple[Stage, ...], packets: Sequence[int]) -> np.ndarray:
    """The standard deviation that white noise of 1 leaves in these bands of the last level."""
    channels = len(stages[0].analysis)
    return np.array([_gains(stages, one // channels)[one % channels] for one in packets])


@lru_cache(maxsize=256)
def band_directions(
    stages: tuple[Stage, ...], lattice: Lattice, packets: Sequence[int]
) -> np.ndarray:
    """The mean direction, by power, of the waves that each of these bands passes.

    It is in degrees from the x axis, from 0 to 180, and NaN for a band that prefers none.
    """
    return np.array([_direction(stages, lattice, packet_path(one, stages)) for one in packets])


@lru_cache(maxsize=64)
def peak_wavelengths(stages: tuple[Stage, ...], basis: tuple, axes: str) -> np.ndarray:
    """In spacings, the wavelength that each part of `mra` passes best, over all directions.

    `basis` has the steps of ``q`` and ``r`` as columns, and the bank runs along `axes`.
    """
    steps = np.array(basis) / math.hypot(basis[0][0], basis[1][0])
    angles = np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    waves = np.column_stack([np.cos(angles), np.sin(angles)]) @ steps
    # Shorter waves would pass for others in some direction.
    shortest = 2 * abs(np.linalg.det(steps)) / np.linalg.norm(steps, axis=0).max()
    if len(axes) == 1:
        waves, shortest = np.array([[axes == "q", axes == "r"]], float), 2.0
    growth = [stage.density ** (1 / len(axes)) for stage in stages]
    totals, peaks = [total.astype(float) for total in total_dilations(stages)], []
    for depth in range(len(stages)):
        octaves = np.arange(-2, 2 + math.log2(growth[depth]), 1 / _STEPS_IN_OCTAVE)
        lengths = np.maximum(2 * math.prod(growth[:depth]) * 2**octaves, shortest)
        passed = np.ones((len(lengths), len(waves)))
        for index, (stage, total) in enumerate(zip(stages[: depth + 1], totals, strict=False)):
            frequencies = waves @ total / lengths[:, None, None]
            one, other = (
                _response(side[0], frequencies) for side in (stage.analysis, stage.synthesis)
            )
            smoothing = (one * other.conj()).real / stage.density**2
            passed *= smoothing if index < depth else 1 - smoothing
        peaks.append(lengths[passed.mean(axis=1).argmax()])
    return np.array([*peaks, np.inf])


@lru_cache(maxsize=1024)
def _gains(stages: tuple[Stage, ...], parent: int) -> np.ndarray:
    """The gains of all channels of the last level, on one packet of the level before."""
    cascade = []
    path = [*packet_path(parent, stages[:-1]), 0] if stages[1:] else [0]
    for stage, first in zip(stages, path, strict=True):
        filters = stage.analysis[first:] + stage.analysis[:first]
        cascade.append((np.array(stage.dilation), [(one.offsets, one.values) for one in filters]))
    return level_gains(cascade)[-1]


def _direction(stages: tuple[Stage, ...], lattice: Lattice, path: list[int]) -> float:
    # The low-pass filters before the first detail only choose the lattice on which it works.
    first = next(depth for depth, channel in enumerate(path) if channel)
    basis = lattice.basis @ total_dilations(stages[:first])[-1].astype(float)
    coarsening = math.prod(math.sqrt(stage.density) for stage in stages[first + 1 :])
    samples = min(_SAMPLES * math.ceil(coarsening), _MOST_SAMPLES)
    doubled = _doubled_directions(tuple(map(tuple, basis / abs(basis).max())), samples)
    power = np.ones(len(doubled))
    for depth, channel in enumerate(path[first:]):
        power = power * _power(stages[first : first + depth + 1], channel, samples)
    mean = power @ doubled / power.sum()
    if abs(mean) < _LEAST_ANISOTROPY:
        return math.nan
    return round(math.degrees(np.angle(mean)) / 2, 1) % 180


@lru_cache(maxsize=64)
def _doubled_directions(basis: tuple, samples: int) -> np.ndarray:
    """For each frequency, twice the direction of the longest wave that it stands for."""
    grid = _grid(samples)
    reciprocal = Lattice((0, 0), *map(tuple, np.linalg.inv(np.array(basis))))
    x, y = reciprocal.xy(*grid.T)
    doubled = np.zeros(len(grid), complex)
    # A wave on the rim of the band of frequencies is as near to two corners: count both.
    for nudge in (1e-9, -1e-9):
        there = reciprocal.xy(*nearest_cell(reciprocal, x + nudge, y + nudge / math.pi))
        wave = x - there[0] + 1j * (y - there[1])
        doubled += np.exp(2j * np.angle(wave)) * (abs(wave) > 0) / 2
    return doubled


@lru_cache(maxsize=128)
def _power(stages: tuple[Stage, ...], channel: int, samples: int) -> np.ndarray:
    """That of one filter of the last level, at the frequencies of the first."""
    total = total_dilations(stages)[-2].astype(float)
    return abs(_response(stages[-1].analysis[channel], _grid(samples) @ total)) ** 2


def _grid(samples: int) -> np.ndarray:
    return np.mgrid[:samples, :samples].reshape(2, -1).T / samples


def _response(taps: Filter, frequencies: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * frequencies @ taps.offsets.T) @ taps.values
