import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, ndimage

import hexarray as hx
from hexarray.engine import Box, Patch, readable_array
from hexarray.engine.sparse import occupied_blocks
from hexarray.grids.projections import unit_vectors
from hexarray.mapping.blocks import estimated
from hexarray.mapping.kriging import krige
from hexarray.mapping.measurements import Measurements
from hexarray.mapping.model import WIDTHS, Model
from tests.benchmarks import kriging as benchmark
from tests.benchmarks.kriging import rms
from tests.mapping.fields import COVARIANCES, HEXAGONAL, blurred_noise, field, holes, inside
from tests.support import no_compute


def scene(side=64, kind="Matérn", noise=0.2, seed=0):
    rng = np.random.default_rng(seed)
    truth, hidden = field(COVARIANCES[kind], side, rng), holes(side, rng)
    return hx.from_axial(truth + rng.normal(0, noise, truth.shape)).where(~hidden), truth, hidden


def assert_agree(one, other, share=1e-6):
    xr.testing.assert_equal(one["value"].isnull(), other["value"].isnull())
    for name in ("value", "error"):
        assert (abs(one[name] - other[name]) / one["error"]).max() < share


@pytest.mark.parametrize(
    ("basis", "noise_width"), [(HEXAGONAL, 0), (HEXAGONAL, 1.2), (np.eye(2), 0)]
)
def test_blocks_match_dense_kriging(basis, noise_width):
    side, rng = 40, np.random.default_rng(1)
    variances = np.array([0.02, 0.1, 0.2, 0.3, 0.2, 0.1, 0, 0, 0, 0.1])
    r, q = np.indices((side, side)).reshape(2, -1)
    x, y = basis @ [q, r]
    squares, same = (x[:, None] - x) ** 2 + (y[:, None] - y) ** 2, np.eye(side**2)
    covariance = 0.01 * same + sum(
        v * np.exp(-squares / (2 * w**2)) for v, w in zip(variances, WIDTHS, strict=True) if v
    )
    sigma = rng.uniform(0.1, 0.5, side**2)
    shared = 0.99 * np.exp(-squares / (2 * noise_width**2)) + 0.01 * same if noise_width else same
    given = ~holes(side, rng).ravel()
    factor = np.linalg.cholesky((covariance + np.outer(sigma, sigma) * shared)[given][:, given])
    innovations, values = rng.normal(size=given.sum()), np.full(side**2, np.nan)
    values[given] = factor @ innovations
    weights = linalg.solve_triangular(factor, covariance[given], lower=True)
    exact_error = np.sqrt(covariance[0, 0] - (weights**2).sum(axis=0))

    box = Box(0, side, 0, side)
    image, sigma, wanted = (Patch(one.reshape(box.shape), box) for one in (values, sigma, q >= 0))
    model = Model(0.0, 1.0, variances, 0.01, 0.3, True, noise_width=noise_width)
    value, error = estimated(Measurements.of(image, sigma), model, wanted, basis)
    assert rms((value.ravel() - innovations @ weights) / exact_error) < 0.12
    assert np.percentile(error.ravel() / exact_error, [5, 95]) == pytest.approx([1, 1], abs=0.08)


@pytest.mark.parametrize("kind", COVARIANCES)
@pytest.mark.parametrize(("width", "correlation"), [(0, None), (0.6, 0.6), (1, 1), (1, "auto")])
def test_the_error_holds_the_truth(kind, width, correlation):
    side, rng = 180, np.random.default_rng(2)
    truth, hidden = field(COVARIANCES[kind], side, rng), holes(side, rng)
    sigma = 0.3 * np.exp(0.5 * blurred_noise(10, side, rng))
    if width == 0.6:
        near = np.hypot(*np.tensordot(HEXAGONAL, np.mgrid[-3:4, -3:4], 1))
        blur = np.exp(-((near / width) ** 2) / 2)
        noise = ndimage.convolve(
            rng.normal(size=truth.shape), blur / np.linalg.norm(blur), mode="wrap"
        )
    else:
        noise = blurred_noise(width, side, rng)
    result = krige(
        hx.from_axial(truth + sigma * noise).where(~hidden), sigma, correlation=correlation
    )
    misses, errors = result["value"].values - truth, result["error"].values
    # On so small an image the shares vary by 0.01 and 0.02. The benchmark has larger ones.
    assert 0.91 <= inside(misses[~hidden], errors[~hidden]) <= 0.98
    assert 0.9 <= inside(misses[hidden], errors[hidden]) <= 0.99


@pytest.mark.parametrize("noise", [0.01, 1])
def test_the_noise_is_fitted(noise):
    assert krige(scene(100, "smooth", noise)[0])["noise"] == pytest.approx(noise, rel=0.1)


def test_the_error_follows_the_local_variance():
    image, truth, hidden = scene(200, "rough", 0.02)
    gain = np.interp(np.arange(200), [90, 110], [0.3, 1.5])
    result = krige(image * gain, hx.from_axial(0.02 * gain * np.ones((200, 1))))
    misses, errors = result["value"].values - truth * gain, result["error"].values
    for half in (hidden & (gain == 0.3), hidden & (gain == 1.5)):
        assert rms(misses[half] / errors[half]) == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(("rows", "noise"), [(1, 0), (120, 0), (120, 1e-3)])
def test_no_measurement_is_overlooked_where_a_smooth_field_is_steep(rows, noise):
    r, q = np.mgrid[:rows, :400]
    truth, on_track = np.sin((q + r / 2) / 9), (r % 25 == 0) & (q % 7 > 0)
    noisy = truth + np.random.default_rng(0).normal(0, noise, truth.shape)
    result = krige(hx.from_axial(noisy).where(on_track), max_distance=0)
    assert abs(result["value"].values - truth)[on_track].max() < 0.01


def test_rounding_does_not_change_which_boxes_are_taken():
    rng = np.random.default_rng(1)
    image = hx.from_axial(rng.normal(size=(90, 90)).cumsum(0)).where(rng.random((90, 90)) < 0.5)
    moved = krige(1e15 * image + 3e18) / 1e15
    assert_agree(krige(image), moved.assign(value=moved["value"] - 3e3))


def test_streaks_are_followed():
    rng = np.random.default_rng(3)
    truth = field(COVARIANCES["Matérn"], 160, rng, basis=np.array([[1.2, 1.2], [-0.4, 0.4]]))
    image = hx.from_square(truth + rng.normal(0, 0.05, truth.shape))
    fast, slow = image.q + image.r - 160, image.q - image.r
    gaps = [(abs(one) < 8) & (abs(other) < 50) for one, other in ((fast, slow), (slow, fast))]
    errors = [krige(image.where(~gap))["error"].sel(q=80, r=80) for gap in gaps]
    assert errors[0] > 2 * errors[1]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(-20, 20), st.sampled_from([0, -300]), st.sampled_from([None, 0.2]))
def test_units_and_zero_do_not_matter(exponent, offset, sigma):
    image, unit = scene(48)[0], 10.0**exponent
    other = krige(((image + offset) * unit).astype("f4"), sigma and sigma * unit)
    assert {one.dtype for one in other.values()} == {np.dtype("f4")}
    other = other.astype(float) / unit
    assert_agree(krige(image, sigma), other.assign(value=other["value"] - offset), 0.05)


def test_chunks_and_other_slices_change_nothing():
    rng = np.random.default_rng(4)
    values = np.cumsum(rng.normal(size=(3, 20, 1100)), axis=-1) * np.c_[[1, 50, np.nan]][..., None]
    image = hx.from_axial(np.where(rng.random(values.shape) < 0.4, np.nan, values)).T
    sigma, guide = xr.DataArray([1, 30, 1], dims="dim_0"), image.isel(dim_0=0).roll(r=1)
    options = {"where": (image.q % 200 < 150) & (image.r > 2), "guide": guide}
    options["where"] = options["where"].assign_coords(guide.coords)
    with no_compute():
        lazy = krige(image.chunk(dim_0=2, q=90, r=7), sigma, **options)
    assert lazy["value"].chunks == image.chunk(dim_0=2, q=90, r=7).chunks
    lazy = lazy.compute()
    assert_agree(krige(image, sigma, **options), lazy)
    assert_agree(krige(image.isel(dim_0=1), 30, **options), lazy.isel(dim_0=1))
    assert lazy.isel(dim_0=2).to_dataarray().isnull().all()


@pytest.mark.parametrize(("grid", "resolution"), [("ISEA4H", 5), ("H3", 2)])
def test_a_globe_is_filled_across_seams_and_round_pentagons(grid, resolution):
    globe, rng = hx.globe(grid, resolution).compute(), np.random.default_rng(5)
    points = unit_vectors(*(degrees.values for degrees in globe.hex.lonlat()))
    waves = np.tensordot(points, rng.normal(0, 3, (3, 60)), (0, 0)) + rng.uniform(0, 7, 60)
    truth = globe + np.cos(waves).sum(axis=-1) / 30**0.5
    image = (truth + rng.normal(0, 0.1, truth.shape)).where(globe.diamond != 3)
    result = krige(image, 0.1, max_distance=np.inf)
    xr.testing.assert_equal(result["value"].notnull(), globe.notnull())
    assert_agree(result, krige(image.chunk(diamond=3, r=9), 0.1, where=globe == 0).compute())
    misses, cells = (result["value"] - truth).values, globe.notnull().values
    assert inside(misses[cells], result["error"].values[cells]) > 0.92
    rim = krige(image, 0.1, max_distance=2)["value"].notnull().values[3]
    assert rim.sum() > 100
    assert rms(misses[3][rim]) < 0.2


def test_only_chunks_near_values_are_visited():
    reads, values = [], np.full((512, 512), np.nan)
    values[:64, :64] = scene()[0]

    def read(index):
        reads.append(index)
        whole = np.full([part.stop - part.start for part in index], np.nan)
        patch = Patch(whole, Box(index[0].start, index[0].stop, index[1].start, index[1].stop))
        patch.write(Patch(values, Box(5120, 5632, 5120, 5632)))
        return whole

    array = readable_array(read, "one-block", ((512,) * 1000,) * 2, float, [(10, 10)])
    value = krige(hx.from_axial(array))["value"]
    assert len(occupied_blocks(value.data)) <= 9
    with dask.config.set(scheduler="synchronous"):
        assert value[5000:5300, 5000:5300].count() > 64**2
    assert len(reads) < 20


@pytest.mark.parametrize("make", [hx.from_axial, hx.from_square])
@pytest.mark.parametrize("distance", [0, 1, 7.5, None])
def test_max_distance(make, distance):
    values = np.full((70, 90), np.nan)
    values[:12, 5:25] = scene()[0][:12, :20]
    image = make(values)
    x, y = (one.values for one in xr.broadcast(*image.hex.xy()))
    given = ~np.isnan(values)
    away = np.hypot(x[..., None] - x[given], y[..., None] - y[given]).min(axis=-1)
    near = away <= (32 if distance is None else distance) + 1e-9
    np.testing.assert_array_equal(krige(image, max_distance=distance)["error"].notnull(), near)


def test_where_only_chooses_cells_and_may_lie_far_from_all_values():
    image = scene()[0].reindex(q=range(700))
    mask = xr.ones_like(image).where(image.q % 3 == 0) * (image.r > 9)
    result, everywhere = krige(image, where=mask), krige(image, max_distance=np.inf)
    assert_agree(result, everywhere.where(mask > 0))
    far = result.sel(q=699, r=20)
    assert far["value"] == pytest.approx(image.mean())
    assert 0.9 < far["error"] / image.std() < 2


def test_a_guide_helps_and_its_gaps_fall_back():
    image, truth, hidden = scene(120)
    rest = field(COVARIANCES["Matérn"], 120, np.random.default_rng(6)) / 3
    guide = hx.from_axial(280 - 5 * truth)
    image, truth = image + rest, truth + rest
    plain, guided = krige(image), krige(image, guide=guide.where(guide.q < 90))
    left, misses = hidden & (guide.q < 90).values, guided["value"].values - truth
    assert rms(misses[left]) < 0.6 * rms((plain["value"].values - truth)[left])
    assert 0.9 < inside(misses[left], guided["error"].values[left]) < 0.99
    assert_agree(plain.sel(q=slice(90, None)), guided.sel(q=slice(90, None)))
    for useless in (guide * np.nan, guide * 0):
        assert_agree(plain, krige(image, guide=useless))


def test_sigma_of_zero_nan_and_very_large():
    image, truth, hidden = scene()
    sigma = xr.full_like(image, 0.2)
    assert_agree(krige(image, 0.2), krige(image, sigma.where(image.q % 20 > 9)))
    exact = (
        krige(image, sigma.where(image.r != 30, 0))[["value", "error"]].sel(r=30).where(~hidden[30])
    )
    np.testing.assert_array_equal(exact["value"], image.sel(r=30))
    assert exact["error"].max() == 0
    is_good = image.r % 16 > 0
    spoilt = krige(image + 1e4 * ~is_good, sigma.where(is_good, 1e4))
    assert rms((spoilt["value"] - truth).values[~hidden]) < 0.12


def test_empty_constant_and_few():
    image = scene()[0]
    assert krige(image * np.nan, where=image > 0).to_dataarray().isnull().all()
    constant = krige(image * 0 + 0.1)
    assert (constant["value"] == 0.1).all()
    assert (constant["error"] == 0).all()
    for count in (1, 2, 30):
        few = image.fillna(1).where((image.r == 5) & (image.q < count))
        with pytest.warns(UserWarning, match="too few"):
            result = krige(few)
        assert result["error"].min() > 0.5 * (few.std() or abs(few.max()))
        assert result["error"].where(few.isnull()).min() > few.std()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda image: {"sigma": -1}, "sigma must be finite and not negative"),
        (lambda image: {"sigma": -(image.chunk() ** 2)}, "sigma must be finite and not negative"),
        (lambda image: {"where": image[1:] > 0}, "where is on other cells"),
        (lambda image: {"where": True}, "where must be an image"),
        (lambda image: {"guide": hx.from_square(image.values)}, "guide lie on different lattices"),
        (lambda image: {"guide": image.fillna(np.inf)}, "guide has infinite"),
        (lambda image: {"guide": np.ones((3, 3))}, "guide has the shape"),
        (lambda image: {"image": image.fillna(np.inf)}, "infinite at r="),
        (lambda image: {"correlation": "wide"}, "give a width, or 'auto'"),
        (lambda image: {"correlation": 40}, "counts cell spacings"),
        (lambda image: {"max_distance": -1}, "max_distance must be one number"),
    ],
)
def test_bad_input(options, message):
    image = scene(32)[0]
    with pytest.raises(ValueError, match=message):
        krige(**{"image": image} | options(image)).compute()


def test_under_real_clouds(reference):
    misses, deviations = benchmark.under_clouds(reference)
    assert rms(misses) <= 1.53
    assert benchmark.crps(misses, deviations) <= 0.83
    assert 0.92 <= inside(misses, deviations) <= 0.98
