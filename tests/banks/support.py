"""Direct formulas that the banks are tested against."""

import functools

import numpy as np

import hexarray as hx

THIRD_TURN = np.array([[-1, -1], [1, 0]])


@functools.cache
def exponents(name):
    return hx.filter_bank(name).sobolev()


def as_dict(taps):
    offsets, values = (taps.offsets, taps.values) if hasattr(taps, "offsets") else taps
    return dict(zip(map(tuple, np.asarray(offsets).tolist()), values, strict=True))


def distance(first, second):
    """The largest difference between two filters' taps."""
    first, second = as_dict(first), as_dict(second)
    return max(abs(first.get(key, 0) - second.get(key, 0)) for key in first | second)


def turned(taps, matrix=THIRD_TURN):
    return hx.Filter(taps.offsets @ np.transpose(matrix), taps.values)


def has_jiang_symmetry(bank, matrix=THIRD_TURN):
    """Whether a turn fixes the low-passes and takes each high-pass to the next, with no shift."""
    return all(
        distance(turned(taps, matrix), image) < 1e-10
        for low, *high in (bank.analysis, bank.synthesis)
        for taps, image in zip([low, *high], [low, *high[1:], high[0]], strict=True)
    )


def round_trip_error(bank):
    """Analyse and synthesise a periodic random image by the defining sums."""
    count = round(abs(np.linalg.det(bank.dilation)))
    shape = (4 * count,) * len(bank.dilation)
    image = np.random.default_rng(0).standard_normal(shape)
    coarse = np.zeros(shape)
    coarse[tuple(bank.dilation @ np.indices(shape).reshape(len(shape), -1) % shape[0])] = 1

    def convolved(values, taps, sign):
        kernel = np.zeros(shape)
        np.add.at(kernel, tuple(sign * taps.offsets.T % shape[0]), taps.values)
        return np.fft.ifftn(np.fft.fftn(values) * np.fft.fftn(kernel)).real

    result = sum(
        convolved(coarse * convolved(image, analysis, -1) / count, synthesis, 1)
        for analysis, synthesis in zip(bank.analysis, bank.synthesis, strict=True)
    )
    return np.abs(result - image).max() / np.abs(image).max()
