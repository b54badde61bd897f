import warnings

import dask
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from media import Tiled, assert_same, codes
from scipy import ndimage

import dask_surfcorr as sc
from dask_surfcorr._features.scanner import evening, passes

PLAIN = {"void": "below", "r_max": 4, "mask": None}
Z, Y, X = np.ogrid[:96, :96, :96]
RADIUS = np.hypot(Y - 47.5, X - 47.5)


def raw(share):
    """With cupping, a step and rings, as 16 bits."""
    rings = np.random.default_rng(3).normal(0, 0.25, 80) * (np.arange(80) % 5 == 2)
    grey = share - 0.3 * (1 - (RADIUS / 68) ** 2) * (0.3 + 0.7 * share)
    grey = np.where(Z > 60, 1.1 * grey + 0.25, grey) + np.interp(RADIUS, range(80), rings)
    return np.uint16(20_000 + 8000 * grey)


def misses(result, truth):
    """The errors of the porosity and of s, in systematic errors."""
    return [
        abs(getattr(result, name) - getattr(truth, name)) / result.systematic(name)
        for name in ("porosity", "specific_surface")
    ]


@pytest.fixture(scope="module")
def uneven(image):
    return raw((image - 100) / 200)


@pytest.fixture(scope="module")
def result(uneven):
    return sc.correlate(uneven, **PLAIN)


def test_a_raw_scan_gives_the_samples_values(uneven, result, truth):
    assert result.porosity == pytest.approx(truth.porosity, rel=0.02)
    assert result.specific_surface == pytest.approx(truth.specific_surface, rel=0.03)
    assert max(misses(result, truth)) < 2
    assert all(word in repr(result) for word in ("slow drift", "steps", "rings"))
    stated = sc.correlate(uneven, **PLAIN, level=result.level)
    assert stated.porosity == pytest.approx(np.mean(uneven <= result.level))


def test_profiles_are_of_the_evened_image_at_the_corrected_porosity(result, grains):
    found = result.profile(0, step=12).porosity.values
    assert found == pytest.approx((grains.digitize() == 0).reshape(8, -1).mean(1), abs=0.01)
    assert result.uncorrected.porosity == pytest.approx(result.porosity, rel=0.004)


def test_chunks_a_resume_and_a_file_change_no_bit(uneven, result, tmp_path, monkeypatch):
    zarr.create_array(tmp_path / "scan.zarr", data=uneven, chunks=(1, 96, 96))
    options = PLAIN | {"checkpoint": tmp_path / "run", "task_memory": "8MB"}
    with monkeypatch.context() as patch:
        patch.setattr(passes, "correction_from", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            sc.correlate(tmp_path / "scan.zarr", **options)
    for module, task in ((evening, "probe"), (passes, "assess"), (passes, "measure_box")):
        monkeypatch.setattr(module, task, None)  # their outcomes are stored
    assert_same(sc.correlate(uneven, **options), result)
    result.save(tmp_path / "result.nc")
    assert repr(sc.load_result(tmp_path / "result.nc")) == repr(result)


def test_a_real_gradient_and_a_vug_stay_in_an_image_with_a_bright_void():
    y, x = np.ogrid[:900, :900]
    field = sc.models.gaussian_field((900, 900), length=7, seed=1)
    void = (field < 1.6 * y / 900 - 1.2) | (np.hypot(y - 250, x - 600) < 120)
    scan = sc.models.scan(~void, blur=1.2, noise=0.05) * (1 + 0.4 * x / 900) + 0.3 * y / 900
    result = sc.correlate(-scan, **PLAIN | {"void": "above"})
    wanted = void.reshape(6, -1).mean(1)
    assert result.profile(0, step=150).porosity.values == pytest.approx(wanted, abs=0.006)


@pytest.mark.parametrize(("every", "excess"), [(8, 2.5), (6, 5), (2, 2)])
def test_dense_grains_are_solid(grains, truth, every, excess):
    dense = sc.models.Spheres(grains.centers[::every], grains.radii[::every], grains.box)
    scan = sc.models.scan(grains, noise=0.05) + excess * sc.models.scan(dense)
    result = sc.correlate(scan, **PLAIN)
    assert result.porosity == pytest.approx(truth.porosity, rel=0.03)
    assert max(misses(result, truth)) < 2


@pytest.mark.parametrize(("every", "contrast"), [(3, 6), (6, 5)])
def test_the_error_holds_a_few_light_grains_among_dense_ones(grains, truth, every, contrast):
    dense = np.arange(len(grains.radii)) % every > 0
    dense = sc.models.Spheres(grains.centers[dense], grains.radii[dense], grains.box)
    scan = sc.models.scan(grains, noise=0.05) + (contrast - 1) * sc.models.scan(dense)
    result = sc.correlate(scan, **PLAIN)
    assert abs(result.porosity - truth.porosity) < 1.5 * result.systematic("porosity")


def test_a_fluid_in_some_pores_is_void(grains, truth):
    solid = sc.models.scan(grains)
    scan = sc.models.scan(grains, noise=0.02) + 0.15 * (1 - solid) * (Y + X > 96)
    result = sc.correlate(scan, **PLAIN)
    assert result.porosity == pytest.approx(truth.porosity, rel=0.05)
    assert max(misses(result, truth)) < 2


def test_a_rare_void_is_found_beside_a_strong_step():
    solid = sc.models.gaussian_field((96,) * 3, length=4, seed=1) > -2
    result = sc.correlate(sc.models.scan(solid, noise=0.03) + 0.6 * (Z > 40), **PLAIN)
    assert result.porosity == pytest.approx(1 - solid.mean(), rel=0.15)


def test_a_rare_void_is_found_beside_more_dense_grains():
    field, other = (sc.models.gaussian_field((600, 600), length=7, seed=seed) for seed in (1, 2))
    solid = field > -1.9
    scan = sc.models.scan(solid, noise=0.04) + 1.3 * sc.models.scan(solid & (other > 1))
    assert sc.correlate(scan, **PLAIN).porosity == pytest.approx(1 - solid.mean(), rel=0.15)


@pytest.mark.validation
def test_a_terabyte_with_cupping_is_evened_from_a_small_part(image, truth):
    class Cupped(Tiled):
        def __getitem__(self, box):
            y, x = (np.r_[side] / 5120 - 1 for side in box[1:])
            return super().__getitem__(box) * np.float32(1 + 0.2 * (y[:, None] ** 2 + x**2))

    source = Cupped(image, (10240,) * 3, chunks=(128,) * 3)
    result = sc.correlate(source, **PLAIN, precision=0.05)
    assert result.specific_surface == pytest.approx(truth.specific_surface, rel=0.03)
    assert source.decoded() < 0.02 * 10240**3


@pytest.mark.parametrize(
    ("spoilt", "cause"),
    [
        (lambda scan: scan(blur=3.2, noise=0.05), "mean chord"),
        (lambda scan: scan(blur=1.0, noise=0.05).clip(150), "clipped"),
        (lambda scan: ndimage.median_filter(scan(blur=1.0, noise=0.1), 3), "filter"),
    ],
)
def test_the_errors_of_a_poor_scan_hold_the_truth(scanned, truth, spoilt, cause):
    result = sc.correlate(spoilt(scanned), **PLAIN)
    assert max(misses(result, truth)) < 2
    assert result.systematic("specific_surface") < 0.2 * truth.specific_surface
    assert any(w.code == "rough_correction" and cause in w.finding for w in result.warnings)


def test_a_few_slices_and_a_wide_target_are_corrected(image, grains):
    thin = sc.correlate(image[:10], **PLAIN)
    wanted = sc.correlate(grains.digitize(0.5)[:20], void=0, voxel_size=0.5, r_max=4, mask=None)
    assert thin.blur
    assert max(misses(thin, wanted)) < 2
    soft = sc.correlate(image[:64, :64], **PLAIN, target_blur=2)
    ideal = sc.correlate(sc.models.scan(grains, blur=2)[:64, :64], **PLAIN, level=0.5)
    assert soft.specific_surface == pytest.approx(ideal.specific_surface, rel=0.02)


def test_fields_and_labels_are_measured_as_they_are(grains):
    field = sc.models.gaussian_field((64,) * 3, length=4) + 0.3
    for values in (grains.digitize(grey=True)[:64], field, grains.digitize()[:64]):
        result = sc.correlate(values, **PLAIN)
        assert (result.porosity, result.blur) == (np.mean(values <= 0), None)
        assert "not_corrected" in codes(result)


def test_noise_alone_is_refused():
    with pytest.raises(sc.InputError, match="No two phases"):
        sc.correlate(np.random.default_rng(0).normal(100, 5, (48,) * 3), **PLAIN)


def test_several_phases_are_evened_too(grains):
    solid = grains.digitize()
    labels = solid * (1 + (sc.models.gaussian_field(solid.shape, length=8) > -0.3))
    scan = raw(0.7 * labels + np.random.default_rng(0).normal(0, 0.04, labels.shape))
    phases = sc.correlate_phases(scan, ["pore", "binder", "grain"], r_max=4, mask=None)
    shares = [phases[name].porosity for name in ("pore", "binder", "grain")]
    assert shares == pytest.approx(np.bincount(labels.ravel()) / labels.size, abs=0.005)


@given(
    arrays(
        st.sampled_from(["u1", "i2", "f2", "f8"]),
        array_shapes(min_dims=2, max_dims=3, min_side=2, max_side=14),
        elements=st.integers(0, 9),
    ),
    st.sampled_from(["below", "above"]),
)
@pytest.mark.filterwarnings("error")
def test_any_small_image_gets_an_answer_or_the_one_refusal(values, void):
    try:
        assert 0 <= sc.correlate(values, void=void).porosity <= 1
    except sc.InputError as error:
        assert "No two phases" in str(error)


def test_the_probes_reach_a_cluster_without_a_warning(image, cluster):
    small = dask.config.set({"distributed.admin.large-graph-warning-threshold": "200kB"})
    with small, warnings.catch_warnings():
        warnings.filterwarnings("error", "Sending large graph")
        assert sc.correlate(image, client=cluster, **PLAIN).blur > 0.8
