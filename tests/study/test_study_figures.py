import io

import matplotlib.pyplot as plt
import numpy as np
import pytest
from media import blobs

import dask_surfcorr as sc

FIELD = blobs((32, 40, 48))


@pytest.fixture(autouse=True)
def _no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    extras = ["fsvv", "lineal_path", "pore_size", "connectivity"]
    return sc.correlate(FIELD < 0, r_max=8, voxel_size="2um", map_block=7, extras=extras)


@pytest.mark.parametrize(("width", "millimetres"), [("single", 85), ("double", 175), (120, 120)])
def test_a_figure_for_a_journal(result, width, millimetres):
    figure = sc.plot.for_journal(sc.plot.for_journal(result.plot()), width)
    assert figure.get_figwidth() * 25.4 == pytest.approx(millimetres)
    assert [text.get_text() for ax in figure.axes for text in ax.texts] == ["(a)", "(b)", "(c)"]


def test_pdf_files_have_true_type_fonts(result):
    own, ax = plt.subplots()
    result.plot(which="s2", ax=ax)
    for figure in (result.plot(which="s2"), sc.plot.for_journal(own)):
        figure.savefig(file := io.BytesIO(), format="pdf")
        assert b"/FontFile2" in file.getvalue()
        assert b"/Type3" not in file.getvalue()


def test_a_long_series_has_a_colour_scale_and_a_trend():
    times = [1, 2, 4, 8, 16, 32, 64, 128]
    series = sc.correlate_many(FIELD[:8] < 0, time="all", labels=times, r_max=8)
    panel, bar = sc.plot.curves(series, which="s2").axes
    assert len({tuple(line.get_color()) for line in panel.lines}) == 8
    assert (panel.get_legend(), bar.get_ylabel(), bar.get_yscale()) == (None, "time", "log")
    line = series.plot(log=True).axes[1].lines[0]
    assert line.get_xydata().tolist() == [
        [t, x.specific_surface] for t, x in zip(times, series, strict=True)
    ]


def test_the_plots_show_the_results_own_values(result):
    drawn = sc.plot.profile(result, axis=1, step=4).axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, result.profile(1, 4).porosity)
    panel = sc.plot.maps(result, axis=2, index=1).axes[0]
    np.testing.assert_array_equal(panel.images[0].get_array(), result.maps.porosity[:, :, 1])
    assert (panel.get_xlim(), panel.get_ylim()) == ((0, 80), (64, 0))
    picture, _, _, bars, _ = sc.plot.extras(result).axes
    np.testing.assert_array_equal(picture.images[0].get_array().data, result.extras["fsvv"])
    assert [bar.get_height() for bar in bars.patches] == result.pores.connected_porosity.tolist()
    scales = [ax.get_yscale() for ax in sc.plot.spectral_densities(result, log=True).axes]
    assert scales == ["log", "log", "linear"]


def test_a_slice_has_a_scale_bar_and_the_legend_its_colours():
    labels = np.repeat([[0, 1]], 40, 0).repeat(30, 1)
    figure = sc.plot.interface(labels, void=0, voxel_size="5um")
    (ax,), (legend,) = figure.axes, figure.legends
    (bar,) = ax.artists
    assert (bar.txt_label.get_text(), bar.size_bar.get_children()[0].get_width()) == ("50 µm", 10)
    figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())[::-1] / 255
    for key, column in zip(legend.get_patches(), (10, 50), strict=True):
        x, y = ax.transData.transform((column, 10)).astype(int)
        assert pixels[y, x] == pytest.approx(key.get_facecolor(), abs=0.01)
