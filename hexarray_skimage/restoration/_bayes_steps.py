"""One step of non-local Bayes on a tile: each group of like patches is a Gaussian's sample.

A group's matrices are float32 in any image, since they hold differences in units of the noise.
Their shapes, and the order of all sums, follow from labels alone, so chunks change no digit.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hexarray.engine import Patch, Tile
from hexarray_skimage._footprints import disc_offsets
from hexarray_skimage._wavelets.cascade import occupied
from hexarray_skimage._wavelets.levels import radius_of
from hexarray_skimage._wavelets.uneven import write_within_noise
from hexarray_skimage.restoration._patch_groups import aggregate, gather, invert, match
from hexarray_skimage.restoration._patch_scene import VARIANCE_HALO, PatchShape, Scene, patch_shape

# Every so many cells along q and along r is the reference of a group. Their patches must overlap.
_STRIDE = 5
# So many groups' matrices fit in the cache.
_BATCH = 16
# The rows of a group's matrix, and the columns of a covariance, are padded to a multiple of these.
_MEMBERS, _LANES = 32, 16
# What float32 can invert. Fainter noise is taken as this faint, and less of it is removed.
_MOST_CONDITION = 1e5
# Each of McWeeny's iterations, 3x² - 2x³, sharpens the threshold on eigenvalues.
_SHARPENINGS = 3
# The noise in the leading components of a sample exceeds their share of it by about this.
_LEADING_NOISE = 1.3


@dataclass(frozen=True)
class BayesStep:
    """A local function of an image, any image of its deviations, and a pilot estimate.

    Attributes
    ----------
    patch_radius : float
        How many spacings from its centre a patch has cells.
    search_radius : float
        How many spacings from its reference a patch may lie.
    fewest, most : int
        The size of a group. It exceeds `fewest` only with patches that are `near`.
    near : float
        A mean squared difference from the reference in the pilot, in units of the noise's variance.
    is_first : bool
        Whether the covariance is that of the noisy patches, rather than the pilot's.
    noise_factor : float
        The factor on the noise's covariance.
    pilot_share : float
        The share of the pilot in the result. It grows with the noise's correlation, since patches
        are then matched by their noise too.
    """

    patch_radius: float
    search_radius: float
    fewest: int
    most: int
    near: float
    is_first: bool
    noise_factor: float
    pilot_share: float

    @property
    def shape(self) -> PatchShape:
        """That of the patches."""
        return patch_shape(self.patch_radius)

    @property
    def reach(self) -> int:
        """How far from its reference a group has cells."""
        return radius_of(disc_offsets(self.search_radius)) + self.shape.radius

    @property
    def halo(self) -> int:
        """How far the result looks: through a group, a filled gap, and the variances near that."""
        return 2 * self.reach + 2 * self.shape.radius + VARIANCE_HALO

    def __call__(self, tile: Tile, target: Patch) -> None:
        """Write the estimate."""
        inner = occupied(tile)
        scene = Scene.of(tile, self.shape, inner.grown(2 * self.reach))
        sums = np.zeros((2, scene.box.size), scene.noisy.dtype)
        taps = self.shape.taps(scene.box.shape[1])
        for references in scene.references(inner.grown(self.reach), _STRIDE):
            members, sizes = self._matched(scene, references)
            padded = np.minimum(-(-sizes // _MEMBERS) * _MEMBERS, self.most)
            # Too small a sample, as where the noise changes fast, is worse than the pilot.
            padded[sizes < self.fewest] = 0
            for rows in np.unique(padded[padded > 0]):
                alike = np.flatnonzero(padded == rows)
                for batch in np.split(alike, range(_BATCH, len(alike), _BATCH)):
                    groups = _Groups(references[batch], members[batch, :rows], sizes[batch], taps)
                    self._add_noise(scene, groups, sums)
        planes = *sums.reshape(2, *scene.box.shape), scene.noisy, scene.pilot
        noise, weights, noisy, pilot = (one[inner.within(scene.box)] for one in planes)
        values = noisy - noise / np.where(weights > 0, weights, np.nan)
        share = 1 - (1 - self.pilot_share) / scene.redundancy
        result = Patch(np.where(weights > 0, values + share * (pilot - values), pilot), inner)
        if scene.variance is None:
            target.write(result)
        else:
            write_within_noise(result, tile, target)

    def _matched(self, scene: Scene, references: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The places of each group's patches, and how many there are."""
        side, taps, penalties = self.shape.search_square(self.search_radius)
        members, sizes = (np.empty((len(references), n), np.int64) for n in (self.most, 1))
        work = np.empty((2, side**2), np.float32)
        near = np.float32(self.near * self.shape.size).view(np.int32)
        fewest = round(self.fewest * scene.redundancy)
        rule, keys = np.array([side, self.shape.radius, fewest, near]), work[1:].view(np.int32)
        planes, scales = (scene.pilot, scene.patch_variance), 1 / scene.sigma_at(references)
        match(*planes, references, scales, taps, penalties, rule, work, keys, members, sizes[:, 0])
        return members, sizes[:, 0]

    def _add_noise(self, scene: Scene, groups: _Groups, sums: np.ndarray) -> None:
        """Estimate the noise in each patch of the groups, and add it to the `sums`."""
        shape, sigma = self.shape, scene.sigma_at(groups.references)
        noisy, _ = groups.gathered(scene.noisy, 1 / sigma)
        sample = noisy if self.is_first else groups.gathered(scene.pilot, 1 / sigma)[0]
        freedom = np.maximum(groups.sizes - 1, 1).astype(np.float32)[:, None, None]
        covariance = sample.swapaxes(1, 2) @ sample
        covariance /= freedom
        stated = np.ones(covariance.shape[:2], np.float32)
        precision = 1 / scene.patch_variance.take(groups.references)
        if scene.variance is not None:
            stated = groups.gathered(scene.variance, precision)[1]
        faintest = (1 + np.einsum("gii->g", covariance)[:, None]) / _MOST_CONDITION
        variances = np.maximum(stated, faintest)
        # Noise alone gives eigenvalues up to the edge of the Marchenko-Pastur law.
        edge = (1 + np.sqrt(shape.size / (freedom + 1))) ** 2 if self.is_first else 1
        roots = np.sqrt(variances)[:, None] * np.sqrt(self.noise_factor * edge, dtype=np.float32)
        noise = roots.swapaxes(1, 2) * roots * shape.noise_covariance(scene.correlation)
        removed = _inverse(covariance + noise) @ noise
        if self.is_first:
            removed = _sharpened(removed, _LEADING_NOISE / (self.noise_factor * edge))
        estimates = (noisy @ removed).reshape(-1, shape.size)
        # Where estimates overlap, those from groups with less noise count for more.
        scales, windows = sigma[:, None] * (stated / variances), precision[:, None] * shape.window
        aggregate(estimates, groups.members, groups.sizes, groups.taps, windows, scales, sums)


class _Groups(NamedTuple):
    """For each group: the place of its reference, those of its patches, and how many these are.

    `taps` lead from a patch's place to its cells.
    """

    references: np.ndarray
    members: np.ndarray
    sizes: np.ndarray
    taps: np.ndarray

    def gathered(self, plane: np.ndarray, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The patches less their mean, by group, and the means."""
        patches = np.empty((self.members.size, self.taps.size), np.float32)
        means = np.empty((len(self.members), self.taps.size), np.float32)
        gather(plane, self.members, self.sizes, self.taps, scales, patches, means)
        return patches.reshape(*self.members.shape, -1), means


def _inverse(matrices: np.ndarray) -> np.ndarray:
    count, size, _ = matrices.shape
    width = math.ceil(size / _LANES) * _LANES
    padded = np.zeros((count, size, width), np.float32)
    padded[..., :size] = matrices
    invert(padded.reshape(-1, width), size, np.empty((2, width), np.float32))
    return padded[..., :size]


def _sharpened(removed: np.ndarray, share: np.ndarray | float) -> np.ndarray:
    """Remove whole the components that lose over half, and from the others a `share` of as much.

    That is a threshold on the covariance's eigenvalues, for a tenth of the cost of finding them.
    """
    dropped = removed
    for _ in range(_SHARPENINGS):
        square = dropped @ dropped
        dropped = 3 * square - 2 * (square @ dropped)
    return dropped + share * (removed - dropped @ removed)
