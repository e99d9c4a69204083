import dask.array as da
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from matplotlib.image import AxesImage

import hexarray as hx
from hexarray.plot import _view
from tests.grids.test_raster import globe, h3_patch, on_sphere, world


@pytest.fixture(autouse=True)
def _close_figures():
    plt.close("all")
    with plt.rc_context({"figure.dpi": 50}):
        yield
    plt.close("all")


def image(shape=(6, 8)):
    return hx.from_axial(np.random.default_rng(0).normal(size=shape), spacing=2, angle=10)


def colour_at(axes, x, y):
    axes.figure.canvas.draw()
    pixels = np.asarray(axes.figure.canvas.buffer_rgba())
    column, row = axes.transData.transform((x, y))
    return pixels[-1 - int(row), int(column)] / 255


def assert_shows(artist, x, y, value):
    np.testing.assert_allclose(colour_at(artist.axes, x, y), artist.to_rgba(value), atol=0.06)


def test_cells_are_regular_hexagons_and_gaps_are_left_out():
    given = image()
    given[0, 0] = np.nan
    cells = given.hex.plot()
    x, y = (part.values.ravel()[1:] for part in given.hex.xy())
    corners = np.array([path.vertices[:6] for path in cells.get_paths()])
    radii = np.hypot(corners[..., 0] - x[:, None], corners[..., 1] - y[:, None])
    np.testing.assert_allclose(radii, 2 / np.sqrt(3))
    np.testing.assert_array_equal(cells.get_array(), given.values.ravel()[1:])
    assert cells.axes.get_aspect() == 1


@pytest.mark.parametrize("hexagons", [True, False])
def test_a_cell_has_its_colour_at_its_place(hexagons):
    given = image()
    artist = given.hex.plot(hexagons=hexagons, edgecolor="face")
    assert isinstance(artist, PolyCollection if hexagons else AxesImage)
    assert_shows(artist, *given.hex.lattice.xy(5, 1), given.values[1, 5])


def test_cells_too_small_to_see_are_a_raster_until_limits_enlarge_them():
    large = image((400, 400))
    whole = large.hex.plot(size=3)
    assert isinstance(whole, AxesImage)
    assert whole.norm.vmax == abs(large).max()
    near = large.hex.plot(size=3, xlim=(300, 320), ylim=(300, 320))
    assert 100 < len(near.get_paths()) < 300
    assert near.axes.get_xlim() == (300, 320)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"robust": True},
        {"vmin": 0, "cmap": "magma"},
        {"center": 1},
        {"center": False},
        {"levels": [-1, 0, 1]},
        {"levels": 5, "extend": "both"},
        {"levels": [-1, 0, 1], "colors": ["red", "blue", "green", "black"]},
        {"norm": LogNorm(0.1, 2)},
    ],
)
def test_colours_are_those_of_xarray(options):
    given = image()
    ours = given.hex.plot(size=2, **options)
    theirs = xr.DataArray(given.values).plot.pcolormesh(size=2, **options)
    np.testing.assert_array_equal(ours.to_rgba(given.values), theirs.to_rgba(given.values))
    assert ours.colorbar.extend == theirs.colorbar.extend


def test_keywords_for_the_figure_and_the_bar():
    assert image().hex.plot(size=2, aspect=2).figure.get_size_inches().tolist() == [4, 2]
    _, (left, right) = plt.subplots(1, 2)
    assert image().hex.plot(ax=left, add_colorbar=False, yincrease=False).colorbar is None
    assert left.yaxis_inverted()
    bar = image().hex.plot(ax=right, cbar_kwargs={"label": "a", "location": "bottom"}).colorbar
    assert bar.ax.get_xlabel() == "a"


def test_facets_share_their_colours():
    days = xr.concat([image() + 10 * day for day in range(3)], "day").assign_coords(day=[7, 5, 6])
    grid = days.hex.plot(col="day", col_wrap=2, size=1.5)
    for axes, day in zip(grid.axs.flat, days, strict=False):
        (cells,) = axes.collections
        np.testing.assert_array_equal(cells.get_array(), day.values.ravel())
        assert (axes.get_title(), cells.norm) == (f"day = {day.day.item()}", grid.cbar.norm)
    assert not grid.axs[1, 1].get_visible()


@pytest.mark.parametrize("size", [4, 64])
def test_a_globe_is_a_map(size):
    artist = globe(size).hex.plot(vmin=-9, vmax=9, cmap="gray")
    assert artist.axes.get_xlim() == (-180, 180)
    assert not np.isnan(artist.get_array().filled(np.nan)).any()
    assert_shows(artist, 60, 30, on_sphere(60, 30))


@pytest.mark.parametrize(("west", "east", "shown"), [(100, 30, -180), (150, -150, 150)])
def test_cells_over_more_than_half_the_longitudes_are_a_map_of_the_world(west, east, shown):
    lon, lat = globe().hex.lonlat()
    axes = globe().where(((lon > west) | (lon < east)) & (abs(lat) < 40)).hex.plot().axes
    assert axes.get_xlim()[0] == pytest.approx(shown, abs=3)


@pytest.mark.parametrize("hexagons", [True, False])
def test_limits_may_lie_west_of_a_lattice_from_0_to_360(hexagons):
    given = hx.from_raster(world(4))
    options = {"vmin": -2, "vmax": 2, "cmap": "gray", "antialiased": False}
    artist = given.hex.plot(hexagons=hexagons, xlim=(-60, 40), ylim=(0, 60), **options)
    assert_shows(artist, -40, 30, on_sphere(-40, 30))


def test_falling_limits_turn_an_axis_over():
    artist = image().hex.plot(ylim=(8, 1))
    assert artist.axes.get_ylim() == (8, 1)
    assert_shows(artist, *image().hex.lattice.xy(5, 1), image().values[1, 5])


def test_h3_across_the_antimeridian_stays_in_one_piece():
    cells = h3_patch().hex.plot()
    assert len(cells.get_paths()) == 127
    assert np.ptp(cells.axes.get_xlim()) < 8


@pytest.mark.parametrize("projection", ["PlateCarree", "Robinson", "NorthPolarStereo"])
@pytest.mark.parametrize("make", [globe, lambda: hx.from_raster(world(4))])
def test_a_cartopy_axis(projection, make):
    crs = pytest.importorskip("cartopy.crs")
    axes = plt.axes(projection=getattr(crs, projection)())
    artist = make().hex.plot(ax=axes, transform=crs.PlateCarree(), vmin=-2, vmax=2, cmap="gray")
    place = axes.projection.transform_point(-100, 20, crs.PlateCarree())
    assert_shows(artist, *place, on_sphere(-100, 20))


def test_booleans_and_labels_are_never_averaged():
    labels = (image((300, 300)) > 0).astype(int) * 7
    assert set(labels.hex.plot(size=2).get_array().compressed()) == {0, 7}
    bar = (labels > 0).hex.plot(size=2).colorbar
    assert [label.get_text() for label in bar.ax.get_yticklabels()] == ["False", "True"]


@pytest.mark.parametrize("hexagons", [True, False])
def test_a_colour_picture(hexagons):
    picture = hx.from_raster(np.zeros((9, 9, 3), np.uint8) + np.uint8([255, 0, 51]))
    np.testing.assert_allclose(
        colour_at(picture.hex.plot(hexagons=hexagons).axes, 4, 4), [1, 0, 0.2, 1], atol=0.01
    )


def test_a_huge_lazy_image_is_never_whole_in_memory(monkeypatch):
    monkeypatch.setattr(_view, "_MOST_LOADED", 1000)
    monkeypatch.setattr(xr.DataArray, "compute", lambda self: pytest.fail("loaded whole"))
    artist = hx.from_axial(da.full((600, 600), 3.0, chunks=200)).hex.plot(size=2)
    assert artist.get_array().size < 200**2
    np.testing.assert_allclose(artist.get_array().compressed(), 3)


def test_limits_read_only_the_chunks_near_them():
    huge = hx.from_axial(da.ones((10**5, 10**5), chunks=1000))
    assert len(huge.hex.plot(xlim=(9000, 9010), ylim=(50, 60)).get_paths()) < 400


@pytest.mark.parametrize("value", [np.nan, np.inf, 4.0])
def test_an_image_with_nothing_to_tell(value):
    cells = hx.from_axial(np.full((3, 3), value)).hex.plot()
    cells.figure.canvas.draw()
    assert len(cells.get_paths()) == 9 * np.isfinite(value)


def test_text_stays_text():
    text = r"$\nonsense{$"
    given = image().rename(text).assign_attrs(units="$^$").assign_coords(site=text)
    for figure in (
        given.hex.plot().figure,
        given.expand_dims("site").hex.plot(col="site").fig,
        hx.plot.coefficients(hx.wavedec(given, level=1)),
    ):
        figure.canvas.draw()
        assert any(text in shown.get_text() for shown in figure.findobj(plt.Text))


@pytest.mark.parametrize("transform", [hx.wavedec, hx.swt])
@pytest.mark.parametrize("make", [lambda: image((20, 20)), lambda: globe(8)])
def test_a_tree_has_a_panel_for_each_band(transform, make):
    coeffs = transform(make(), "hex-haar", level=2)
    panels = {axes.get_title(): axes for axes in hx.plot.coefficients(coeffs).axes}
    assert len([title for title in panels if "band" in title]) == 6
    assert "level 2, approximation" in panels
    band = coeffs["level_2"]["detail"].sel(band=3)
    for cells in panels["level 2, band 3"].collections:
        np.testing.assert_array_equal(
            cells.get_array(), band.where(band.valid).to_series().dropna()
        )
    assert panels["level 2, band 3"].has_data()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: image().expand_dims(time=2).hex.plot(), "col='time'"),
        (lambda: image().hex.plot(col="r"), "not among the image's batch dims"),
        (lambda: image().expand_dims(time=500).hex.plot(col="time"), "500 panels"),
        (lambda: image().expand_dims(time=2).hex.plot(col="time", ax=plt.gca()), "leave out ax"),
        (lambda: image().expand_dims(band=2).hex.plot(rgb="band"), "3 or 4"),
        (lambda: image().hex.plot(ax=plt.gca(), size=3), "leave out"),
        (lambda: image().hex.plot(xlim=5), "pairs"),
        (lambda: image().reset_coords(drop=True).hex.plot(), "no lattice"),
        (lambda: hx.plot.coefficients(hx.wavedec(image().expand_dims(time=2))), "isel"),
        (lambda: hx.plot.coefficients(hx.wavedec(xr.DataArray(np.ones(9)), dim="dim_0")), "along"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()
