"""Groups of like patches: finding them, and moving their cells to and from matrices.

A place is an index into the flattened window of a tile, which is contiguous.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hexarray.engine import inlined, kernel, least, most, row, shifted

# A patch is its centre and whole turns of six cells, which are summed in one loop.
_TURN = 6
# Differences are cut off at so many deviations, so that the sum of their squares stays finite.
_MOST_DIFFERENCE = 1e15
# Patches whose noise differs by more than this are no sample of one distribution.
_MOST_VARIANCE_RATIO = 3
# Read as integers, the floats that are not negative keep their order. This one is infinity.
_INFINITY_BITS = 0x7F800000


@inlined
def _add_distances(square: Any, taps: Any, middle: int, distances: Any, count: int) -> None:
    """Add the squared differences between the patch at `middle` and each of `count` patches."""
    for first in range(1, len(taps), _TURN):
        a, b, c = (
            shifted(square, taps[first]),
            shifted(square, taps[first + 1]),
            shifted(square, taps[first + 2]),
        )
        d, e, f = (
            shifted(square, taps[first + 3]),
            shifted(square, taps[first + 4]),
            shifted(square, taps[first + 5]),
        )
        a0, b0, c0, d0, e0, f0 = a[middle], b[middle], c[middle], d[middle], e[middle], f[middle]
        for i in range(count):
            g, h, k, m, n, p = a[i] - a0, b[i] - b0, c[i] - c0, d[i] - d0, e[i] - e0, f[i] - f0
            distances[i] += (g * g + h * h + k * k) + (m * m + n * n + p * p)


@inlined
def _count_below(keys: Any, count: int, limit: int) -> int:
    found, bound = np.int32(0), np.int32(limit)
    for i in range(count):
        found = np.int32(found + (keys[i] < bound))
    return int(found)


@inlined
def _limit_for(keys: Any, count: int, wanted: int) -> int:
    """By bisection, a limit that `wanted` keys are below, or else the key at which they tie."""
    low, high = 0, _INFINITY_BITS
    while high - low > 1:
        middle = (low + high) // 2
        found = _count_below(keys, count, middle)
        if found == wanted:
            return middle
        low, high = (middle, high) if found < wanted else (low, middle)
    return low


@kernel
def match(
    pilot: Any,
    variances: Any,
    references: Any,
    inverse_sigmas: Any,
    taps: Any,
    penalties: Any,
    rule: Any,
    work: Any,
    keys: Any,
    members: Any,
    sizes: Any,
) -> None:
    """Write the places of the patches most like each reference, and how many there are.

    The square round a reference is copied, in units of its noise. `taps` are a patch's offsets in
    that square, and `penalties` what each place adds to its distance: infinity beyond the search
    radius. `variances` has the noise of the patch at each place, and NaN where none may lie. `rule`
    has the square's side, the patch's radius, the least size of a group, and the bits of the
    distance below which it grows larger. `keys` is the last row of `work`, as integers.
    """
    side, radius, fewest, near = rule[0], rule[1], rule[2], rule[3]
    width, count, first = pilot.shape[1], penalties.shape[1], radius * (side + 1)
    square, distances, ranks = row(work, 0), row(work, 1), row(keys, 0)
    bound, middle = pilot.dtype.type(_MOST_DIFFERENCE), side * side // 2 - first
    for group in range(len(references)):
        corner = references[group] - side // 2 * (width + 1)
        centre, scale = row(pilot, 0)[references[group]], inverse_sigmas[group]
        for r in range(side):
            cells, out = shifted(row(pilot, r), corner), shifted(square, r * side)
            for q in range(side):
                out[q] = least(most((cells[q] - centre) * scale, -bound), bound)
        own = row(variances, 0)[references[group]]
        low, high = own / _MOST_VARIANCE_RATIO, own * _MOST_VARIANCE_RATIO
        for r in range(radius, side - radius):
            noise, out = shifted(row(variances, r), corner), shifted(distances, r * side - first)
            for q in range(radius if r == radius else 0, side):
                out[q] = 0 if (low <= noise[q]) & (noise[q] <= high) else np.inf
        centres, penalty = shifted(square, first), row(penalties, 0)
        for i in range(count):
            distances[i] += penalty[i] + centres[i] * centres[i]
        _add_distances(centres, taps, middle, distances, count)
        # The reference is first among equals, so that every cell gets an estimate.
        ranks[middle] = -1

        size = min(max(_count_below(ranks, count, near), fewest), members.shape[1])
        size = min(size, _count_below(ranks, count, _INFINITY_BITS))
        limit, chosen, found = _limit_for(ranks, count, size), row(members, group), 0
        ties = size - _count_below(ranks, count, limit)
        for i in range(count):
            if ranks[i] <= limit and (ranks[i] < limit or ties > 0):
                ties -= ranks[i] == limit
                chosen[found] = corner + (i + first) // side * width + (i + first) % side
                found += 1
        sizes[group] = size


@kernel
def gather(
    plane: Any, members: Any, sizes: Any, taps: Any, scales: Any, patches: Any, means: Any
) -> None:
    """Write each group's mean patch, and its patches less that mean, all times its `scales`.

    `patches` has as many rows for a group as `members` has columns, and the spare ones get zeros.
    """
    cells, steps, most_members = row(plane, 0), row(taps, 0), members.shape[1]
    bound = plane.dtype.type(_MOST_DIFFERENCE)
    for group in range(len(members)):
        mean, scale, size = row(means, group), scales[group], sizes[group]
        # Differences from one cell lose no digits to an offset that all cells share.
        origin = cells[members[group, 0]]
        for tap in range(taps.shape[1]):
            mean[tap] = 0
        for member in range(size):
            out = row(patches, group * most_members + member)
            patch = shifted(cells, members[group, member])
            for tap in range(taps.shape[1]):
                out[tap] = least(most((patch[steps[tap]] - origin) * scale, -bound), bound)
            for tap in range(taps.shape[1]):
                mean[tap] += out[tap]
        for tap in range(taps.shape[1]):
            mean[tap] /= size
        for member in range(most_members):
            out = row(patches, group * most_members + member)
            for tap in range(taps.shape[1]):
                out[tap] = out[tap] - mean[tap] if member < size else means.dtype.type(0)
        for tap in range(taps.shape[1]):
            mean[tap] += origin * scale


@kernel
def aggregate(
    patches: Any, members: Any, sizes: Any, taps: Any, windows: Any, scales: Any, sums: Any
) -> None:
    """Add each patch, times its group's row of `scales` and of `windows`, to ``sums[0]``.

    The window alone is added to ``sums[1]``.
    """
    totals, weights, steps = row(sums, 0), row(sums, 1), row(taps, 0)
    for group in range(len(members)):
        scale, window = row(scales, group), row(windows, group)
        for member in range(sizes[group]):
            patch, place = row(patches, group * members.shape[1] + member), members[group, member]
            for tap in range(taps.shape[1]):
                totals[place + steps[tap]] += window[tap] * scale[tap] * patch[tap]
                weights[place + steps[tap]] += window[tap]


@kernel
def invert(matrices: Any, size: int, spare: Any) -> None:
    """Invert positive definite matrices in place, by Gauss-Jordan elimination.

    They lie one below the other, and may have further columns of zeros. For small matrices this
    is many times as fast as LAPACK.
    """
    scaled, factors, one, width = row(spare, 0), row(spare, 1), spare.dtype.type(1), spare.shape[1]
    for top in range(0, len(matrices), size):
        for pivot in range(size):
            pivot_row = row(matrices, top + pivot)
            inverse = one / pivot_row[pivot]
            pivot_row[pivot] = one
            for q in range(width):
                scaled[q] = pivot_row[q] * inverse
            for r in range(size):
                factors[r] = row(matrices, top + r)[pivot]
                row(matrices, top + r)[pivot] = 0
            for r in range(size):
                cells, factor = row(matrices, top + r), factors[r]
                for q in range(width):
                    cells[q] -= factor * scaled[q]
            for q in range(width):
                pivot_row[q] = scaled[q]
