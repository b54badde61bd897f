import io

import numpy as np
import pytest
import zarr
from matplotlib import pyplot

import dask_surfcorr as sc


def drawn(ax):
    """The lines that carry data, as opposed to guides and markers."""
    return [line for line in ax.lines if len(line.get_xdata()) > 2]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_curves_have_bands_limits_and_units(result):
    axes = result.plot().axes
    s, porosity = result.specific_surface, result.porosity
    limits = {"fss": s**2, "fsv": s * porosity, "s2": porosity**2}
    for ax, (name, limit) in zip(axes, limits.items(), strict=True):
        line, guide = ax.lines
        np.testing.assert_array_equal(line.get_xydata().T, [result.r, getattr(result, name)])
        assert guide.get_ydata()[0] == pytest.approx(limit)
        band = ax.collections[0].get_paths()[0].vertices
        assert np.ptp(band[band[:, 0] == 10, 1]) == pytest.approx(2 * result.stderr(name)[5])
        assert ax.get_xlabel() == "$r$ (µm)"
    assert "(µm⁻²)" in axes[0].get_ylabel()
    assert "(µm⁻¹)" in axes[1].get_ylabel()


def test_media_of_two_sizes_collapse_when_r_is_scaled():
    r = np.linspace(0.1, 4, 40)
    small = sc.analytic.overlapping_spheres(r, radius=1, eta=1, unit="um")
    large = sc.analytic.overlapping_spheres(3 * r, radius=3, eta=1, unit="voxel")
    for scale_by, factor, label in (("s", 3 / np.e, "$r$ $s$"), ([2, 6], 0.5, r"$r$ / $\ell$")):
        for ax in sc.plot.curves(small, large, scale_by=scale_by).axes:
            first, second = (line.get_xydata() for line in drawn(ax))
            np.testing.assert_allclose(first, second)
            np.testing.assert_allclose(first[:, 0], r * factor)
            assert ax.get_xlabel() == label
        (ax,) = sc.plot.spectral_densities(small, large, which="volume", scale_by=scale_by).axes
        np.testing.assert_allclose(*(line.get_xydata() for line in drawn(ax)), atol=1e-6)
    for bad in "k", 0, 2, [1, 2, 3]:  # one length cannot serve two units
        with pytest.raises(sc.InputError, match="scale_by"):
            sc.plot.curves(small, large, scale_by=bad)


def test_normalized_curves_by_axis_differ_without_colour(result):
    (ax,) = sc.plot.curves(result, which="s2", normalized=True, by_axis=True).axes
    for axis, line in enumerate(drawn(ax)):
        assert line.get_ydata() == pytest.approx(result.along(axis).s2 / result.porosity**2)
    assert legend(ax) == ["axis 0", "axis 1", "axis 2"]
    assert len({line.get_linestyle() for line in drawn(ax)}) == 3


@pytest.mark.parametrize("name", ["curves", "local_variances", "spectral_densities", "convergence"])
def test_other_units_are_converted_on_the_given_axes(name, grey, result):
    in_mm = sc.correlate(grey, level=0, void="below", r_max=16, voxel_size="0.002mm")
    figure, ax = pyplot.subplots()
    assert getattr(sc.plot, name)(result, in_mm, ax=ax) is figure
    assert len(pyplot.get_fignums()) == 1
    lines = [line.get_xydata() for line in drawn(ax)]
    np.testing.assert_allclose(lines[: len(lines) // 2], lines[len(lines) // 2 :], rtol=1e-6)
    assert "µm" in ax.get_xlabel()


def test_theory_beside_a_measurement(result):
    r = np.linspace(0, 32, 500)
    spheres = sc.analytic.overlapping_spheres(r, radius=8, eta=1)
    axes = sc.plot.curves(result, spheres).axes
    assert legend(axes[0]) == ["measured", "theory"]
    assert result.fss[2] < axes[0].get_ylim()[1] < spheres.fss[1] / 5  # the pole is cropped
    assert len(sc.plot.curves(sc.analytic.gaussian_level_cut(r, length=3)).axes) == 1


def test_an_ome_zarr_is_named_by_its_store_and_not_its_level(tmp_path):
    for name in ("dry", "wet"):
        zarr.create_array(tmp_path / f"{name}.zarr" / "0", data=np.eye(9, dtype=np.uint8))
    results = [sc.correlate(tmp_path / f"{name}.zarr" / "0", void=0) for name in ("dry", "wet")]
    assert legend(sc.plot.curves(results).axes[0]) == ["dry.zarr", "wet.zarr"]


def test_labels_stay_text(result):
    labels = [r"$\nosuchcommand$", "_hidden \udcff"]
    figure = sc.plot.curves(result, result, labels=labels)
    with pyplot.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := io.StringIO(), format="svg")
    assert f">{labels[0]}<" in svg.getvalue()
    assert "_hidden �<" in svg.getvalue()


def test_convergence_marks_the_reported_bounds():
    exact = sc.analytic.overlapping_spheres([3], radius=1, eta=1.047)
    (ax,) = sc.plot.convergence(exact).axes
    ends = [line.get_ydata()[-1] for line in drawn(ax)]
    assert ends == pytest.approx([0.052265, 0.104783], rel=1e-4)
    (ax,) = sc.plot.convergence(exact, r_cut=1).axes
    assert legend(ax) == ["interfacial, not converged", "void, not converged"]
    assert [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "X"] == [1, 1]


def test_scaled_variances_with_sampled_points():
    exact = sc.analytic.overlapping_spheres([3], radius=1, eta=1.047)
    model = sc.models.overlapping_spheres((12, 12, 12), radius=1, eta=1.047)
    sampled = sc.derived.sampled_variances(model, [2], windows=20)
    (ax,) = sc.plot.local_variances(exact, sampled, radii=[1, 4], scaled=True).axes
    assert ax.lines[1].get_ydata() == pytest.approx([0.104333, 0.0018042 * 4**3], rel=1e-4)
    assert ax.lines[2].get_ydata() == pytest.approx(sampled.volume * 2**3)


def test_a_sweep_is_sorted_by_level(grey):
    results = sc.sweep(grey, levels=[1, -1, 0], void="below", r_max=4)
    porosity, _ = sc.plot.sweep(results).axes
    expected = [(level, (grey <= level).mean()) for level in (-1, 0, 1)]
    np.testing.assert_allclose(porosity.lines[0].get_xydata(), expected)
    assert legend(sc.plot.curves(results).axes[0]) == ["level 1", "level -1", "level 0"]


def test_blocks_show_a_gradient_and_the_scatter_of_independent_voxels():
    noise = np.random.default_rng(0).random((60, 60, 60))
    graded = noise < np.linspace(0.2, 0.6, 60)[:, None]
    (ax,) = sc.plot.blocks(sc.correlate(graded, r_max=4), which="porosity").axes
    across, along = ax.lines[0], ax.lines[1]
    assert across.get_ydata() == pytest.approx(0.4, abs=0.01)
    assert along.get_ydata() == pytest.approx(0.2 + 0.4 * along.get_xdata() / 60, abs=0.01)
    (ax,) = sc.plot.blocks(sc.correlate(noise < 0.5, r_max=4), which="scatter").axes
    side, percent = ax.lines[0].get_xydata()[0]
    assert percent == pytest.approx(100 / side**1.5, rel=0.4)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r: sc.plot.curves(), "nothing to plot"),
        (lambda r: sc.plot.curves("scan.nc"), "load_result"),
        (lambda r: sc.plot.curves(r, which="Fss"), "fss, fsv, s2"),
        (lambda r: sc.plot.curves(r, ax="left"), "Matplotlib Axes"),
        (lambda r: sc.plot.curves(r, labels=["a", "b"]), "2 labels for 1"),
        (lambda r: sc.plot.curves(r, sc.correlate(np.eye(9) > 0)), "do not convert"),
        (lambda r: sc.correlate(np.ones((9, 9), bool)).plot(normalized=True), "no interface"),
        (lambda r: sc.plot.sweep([sc.correlate(np.eye(9) > 0)]), "no level"),
        (lambda r: sc.plot.blocks(sc.analytic.hard_spheres), "no blocks"),
    ],
)
def test_bad_input_leaves_no_figure(result, draw, message):
    with pytest.raises(sc.InputError, match=message):
        draw(result)
    assert not pyplot.get_fignums()
