"""Kriging's quality and speed: ``python -m tests.benchmarks.kriging FOLDER [WORD ...]``.

FOLDER is the reference data. The WORDs choose among clouds, stripes, regions, gaps, simulated,
guide and speed. Times are of one thread, warm, and the best of three turns.
"""

import sys
import time
from functools import cache, partial
from pathlib import Path

import dask
import numpy as np
from matplotlib import cbook
from scipy import ndimage, special
from scipy.interpolate import griddata
from scipy.spatial import KDTree
from skimage import data

import hexarray as hx
from hexarray.grids.projections import unit_vectors
from hexarray.mapping.composites import composite
from hexarray.mapping.kriging import krige
from tests.mapping.fields import COVARIANCES, blurred_noise, field, holes, inside

REGIONS = {
    "North America": (-170, -50, 13, 75),
    "South America": (-90, -30, -56, 13),
    "Europe": (-15, 45, 36, 72),
    "Sahara and Arabia": (-18, 60, 13, 36),
    "Africa south of it": (-18, 52, -36, 13),
    "Asia": (60, 180, 0, 75),
    "Australia": (110, 155, -45, -10),
}


def rms(misses):
    return float(np.sqrt(np.mean(np.square(misses))))


def crps(misses, deviations):
    z = misses / deviations
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return float(np.mean(deviations * (z * special.erf(z / 2**0.5) + 2 * density - np.pi**-0.5)))


def predictions(result, truth, hidden):
    """How far each hidden measurement is missed, and by how much it was expected to be."""
    deviations = np.hypot(result["error"], result["noise"])
    return (result["value"].values - truth)[hidden], deviations.values[hidden]


@cache
def cloudy(folder):
    with np.load(folder / "data/other/heaton.npz") as file:
        given, truth = file["given"], file["truth"]
    return hx.from_square(given), truth, np.isnan(given) & ~np.isnan(truth)


def under_clouds(folder):
    image, truth, hidden = cloudy(folder)
    return predictions(krige(image, max_distance=np.inf), truth, hidden)


@cache
def moisture(folder):
    passes = hx.open_smos(str(folder / "data/smos/l2_subset/*SMUDP2*"))
    good = (passes["Soil_Moisture_DQX"] < 0.07) & (passes["RFI_Prob"] < 0.2)
    mean = composite(passes["Soil_Moisture"].where(good))["mean"].compute()
    return mean, *(degrees.values for degrees in mean.hex.lonlat())


def striped(folder, width):
    mean, lon, _ = moisture(folder)
    hidden = (lon % (3 * width) < width) & mean.notnull().values
    return mean.where(~hidden), hidden


def in_stripes(folder, width):
    image, hidden = striped(folder, width)
    return predictions(krige(image, where=hidden), moisture(folder)[0].values, hidden)


def nearest(folder, width, count):
    """The chords from each hidden cell to the nearest given ones, and their values."""
    (image, hidden), (_, lon, lat) = striped(folder, width), moisture(folder)
    given = image.notnull().values
    tree = KDTree(unit_vectors(lon[given], lat[given]).T)
    chords, found = tree.query(unit_vectors(lon[hidden], lat[hidden]).T, count)
    return chords, image.values[given][found]


def linear_job(image, hidden, x, y):
    given = image.notnull().values
    return partial(griddata, (x[given], y[given]), image.values[given], (x[hidden], y[hidden]))


def clouds(folder):
    misses, deviations = under_clouds(folder)
    print(
        f"Clouds: RMSE {rms(misses):.3f} (target 1.53), CRPS {crps(misses, deviations):.3f} "
        f"(0.83), inside {inside(misses, deviations):.3f} (0.92 to 0.98)"
    )


def stripes(folder):
    mean, lon, lat = moisture(folder)
    for width in (1, 3):
        image, hidden = striped(folder, width)
        chords, values = nearest(folder, width, 64)
        inverse = np.average(values, 1, chords**-2)
        linear = linear_job(image, hidden, lon, lat)()
        peers = [inverse, np.where(np.isnan(linear), inverse, linear)]
        peer = min(rms(one - mean.values[hidden]) for one in peers)
        misses, deviations = in_stripes(folder, width)
        print(
            f"Stripes of {width}°: RMSE {rms(misses):.4f}, {rms(misses) / peer:.3f} of the peer's "
            f"{peer:.4f} (target 0.93), inside {inside(misses, deviations):.3f} (0.92 to 0.98)"
        )


def by_distance(label, misses, deviations, distances):
    for low, high in ((0, 2), (2, 4), (4, 8), (8, 16), (16, 32), (32, np.inf)):
        if (chosen := (low < distances) & (distances <= high)).sum() >= 500:
            report(f"{label}, {low} to {high} spacings away", misses[chosen], deviations[chosen])


def report(label, misses, deviations):
    print(
        f"{label}: {misses.size} cells, RMSE {rms(misses):.4g}, expected {rms(deviations):.4g}, "
        f"inside {inside(misses, deviations):.3f}"
    )


def regions(folder):
    image, _, hidden = cloudy(folder)
    distances = ndimage.distance_transform_edt(image.isnull())[hidden]
    by_distance("Clouds", *under_clouds(folder), distances)
    mean, lon, lat = moisture(folder)
    for width in (1, 3):
        misses, deviations = in_stripes(folder, width)
        distances = nearest(folder, width, 1)[0] * 6371 / mean.hex.lattice.spacing
        by_distance(f"Stripes of {width}°", misses, deviations, distances)
        x, y = (degrees[striped(folder, width)[1]] for degrees in (lon, lat))
        for name, (west, east, south, north) in REGIONS.items():
            if (chosen := (west <= x) & (x < east) & (south <= y) & (y < north)).sum() >= 500:
                report(f"Stripes of {width}°, {name}", misses[chosen], deviations[chosen])


def gaps(folder):
    """Many large gaps in other real images, since the clouds have only one or two."""
    terrain = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    rng = np.random.default_rng(2026)
    for name, truth in {"Terrain": terrain, "Moon": data.moon(), "Camera": data.camera()}.items():
        found = []
        for _ in range(8):
            cover = sum(
                width**1.6 * ndimage.gaussian_filter(rng.normal(size=truth.shape), width)
                for width in (2, 5, 12, 30)
            )
            hidden = cover > np.quantile(cover, 2 / 3)
            result = krige(hx.from_square(np.where(hidden, np.nan, truth)), where=hidden)
            distances = ndimage.distance_transform_edt(hidden)[hidden]
            found.append([*predictions(result, truth, hidden), distances])
        by_distance(name, *np.concatenate(found, axis=1))


def simulated(folder, side=400):
    rng = np.random.default_rng(2026)
    for name, covariance in COVARIANCES.items():
        truth, hidden = field(covariance, side, rng), holes(side, rng)
        sigma = 0.3 * np.exp(0.5 * blurred_noise(15, side, rng))
        for width, stated in ((0, None), (1, 1), (1, "auto")):
            image = hx.from_axial(truth + sigma * blurred_noise(width, side, rng)).where(~hidden)
            result = krige(image, sigma, correlation=stated)
            misses, errors = result["value"].values - truth, result["error"].values
            valid, gaps = (inside(misses[one], errors[one]) for one in (~hidden, hidden))
            print(f"{name}, correlation={stated}: inside {valid:.3f} (valid), {gaps:.3f} (gaps)")


def guide(folder, side=400):
    rng = np.random.default_rng(2026)
    for name, covariance in COVARIANCES.items():
        sharp, rest, hidden = (
            field(covariance, side, rng),
            field(covariance, side, rng),
            holes(side, rng),
        )
        truth = 0.9**0.5 * sharp + 0.1**0.5 * rest
        image = hx.from_axial(truth + rng.normal(0, 0.2, truth.shape)).where(~hidden)
        plain, guided = (krige(image, where=hidden, guide=one) for one in (None, 280 - 5 * sharp))
        without, misses = ((one["value"].values - truth)[hidden] for one in (plain, guided))
        print(
            f"{name}: a guide leaves {rms(misses) / rms(without):.2f} of the RMSE (target 0.6), "
            f"inside {inside(misses, guided['error'].values[hidden]):.3f}"
        )


def race(label, ours, peer):
    times = np.zeros((4, 2))
    for turn, who in np.ndindex(times.shape):
        start = time.process_time()
        (ours, peer)[who]()
        times[turn, who] = time.process_time() - start
    mine, theirs = times[1:].min(axis=0)
    print(f"{label}: {mine:.2f} s, griddata {theirs:.2f} s: {theirs / mine:.1f} times (target 1)")


def speed_pairs(folder):
    """Each job's name, `krige`, and SciPy's linear interpolation of the hidden cells."""
    image, _, hidden = cloudy(folder)
    peer = linear_job(image, hidden, *np.indices(image.shape))
    yield "krige, clouds", partial(krige, image, max_distance=np.inf), peer
    for width in (1, 3):
        image, hidden = striped(folder, width)
        peer, name = linear_job(image, hidden, *moisture(folder)[1:]), f"krige, stripes of {width}°"
        yield f"{name}, hidden cells", partial(krige, image, where=hidden), peer
        yield f"{name}, all within 32 spacings", partial(krige, image), peer


def speed(folder):
    with dask.config.set(num_workers=1):
        for pair in speed_pairs(folder):
            race(*pair)


def main():
    if not sys.argv[1:]:
        sys.exit(__doc__)
    for section in (clouds, stripes, regions, gaps, simulated, guide, speed):
        if section.__name__ in sys.argv[2:] or not sys.argv[2:]:
            section(Path(sys.argv[1]))


if __name__ == "__main__":
    main()
