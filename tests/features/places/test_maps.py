import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from media import STORED, Tiled, blobs
from scipy import ndimage

import dask_surfcorr as sc

VOID = blobs((44, 50, 70)) < -0.3


def cell_sums(values, cell):
    for axis, side in enumerate(np.broadcast_to(cell, values.ndim)):
        values = np.add.reduceat(values * 1.0, np.arange(0, values.shape[axis], side), axis)
    return values


def assert_means(fields, result):
    for name in ("porosity", "specific_surface"):
        mean = (fields[name] * fields.voxels).sum() / fields.voxels.sum()
        assert float(mean) == pytest.approx(getattr(result, name), rel=1e-6), name


@pytest.mark.parametrize(
    ("void", "cell", "options"),
    [
        (VOID, 16, {}),
        (VOID, (7, 1, 2), {"voxel_size": (3, 1, 2), "boundary": "periodic"}),
        (VOID, 9, {"directions": "lattice"}),
        (np.tile(VOID[0], (6, 5)), 2, {}),
    ],
)
def test_maps_and_profiles_equal_numpy_for_any_split(void, cell, options):
    inside = np.random.default_rng(0).random(void.shape) < 0.98
    inside[:18, :18] = False
    options |= {"mask": inside, "map_block": cell, "r_max": 5}
    whole, split = (sc.correlate(void, task_memory=m, **options) for m in (None, "6MB"))
    assert whole.maps.identical(split.maps)
    with np.errstate(invalid="ignore"):
        expected = cell_sums(void & inside, cell) / cell_sums(inside, cell)
    np.testing.assert_array_equal(whole.maps.porosity, expected)
    assert_means(whole.maps, whole)
    for axis, step in enumerate((1, 8, 3)[: void.ndim]):
        layer = np.where(np.arange(void.ndim) == axis, step, 1000)
        expected = cell_sums(void & inside, layer) / cell_sums(inside, layer)
        np.testing.assert_array_equal(split.profile(axis, step).porosity, expected.ravel())
        assert_means(split.profile(axis, step), split)


def test_the_surface_is_found_where_it_is():
    fine, coarse = (blobs((48, 96, 96), length=length) < 0 for length in (2, 4))
    own = [sc.correlate(half, r_max=2).specific_surface for half in (fine, coarse)]
    result = sc.correlate(np.concatenate([fine, coarse]), r_max=8, map_block=8)
    for values in (result.maps.mean(("y", "x")), result.profile(0, 8)):
        halves = values.specific_surface.values
        assert [halves[:5].mean(), halves[7:].mean()] == pytest.approx(own, rel=0.04)


def test_cells_have_physical_places_and_are_saved(tmp_path):
    options = {"voxel_size": (4, 2, 2), "unit": "um", "region": np.s_[4:, :, 10:], "r_max": 4}
    sc.correlate(VOID, map_block="0.04mm", **options).save(tmp_path / "a.nc")
    result = sc.load_result(tmp_path / "a.nc")
    assert result.maps.z.values.tolist() == [36, 76, 116, 156]
    assert result.maps.y.values.tolist() == [20, 60, 90]
    assert result.profile(-1, "40um").x.values.tolist() == [40, 80, 120]
    assert result.maps.x.units == "um"
    np.testing.assert_array_equal(result.maps.voxels, cell_sums(VOID[4:, :, 10:] | 1, (10, 20, 20)))


@pytest.mark.parametrize("step", [1, 12])
def test_a_profiles_errors_match_the_scatter_about_a_known_trend(step):
    from scipy.special import ndtri

    porosity = np.linspace(0.2, 0.6, 48)[:, None, None]
    voids = (blobs((48, 96, 96), seed, length=1.5) < ndtri(porosity) for seed in range(24))
    profiles = [sc.correlate(void, r_max=16).profile(0, step) for void in voids]
    for name in ("porosity", "specific_surface"):
        scatter = np.var([p[name] for p in profiles], axis=0, ddof=1).mean()
        stated = np.mean([p[f"{name}_stderr"] ** 2 for p in profiles])
        print(name, np.sqrt(stated / scatter))
        assert np.sqrt(stated / scatter) == pytest.approx(1, abs=0.25), name


@pytest.mark.parametrize("void", [VOID, np.tile(VOID[0], (12, 2))])
def test_a_stored_map_is_ome_zarr_and_equals_the_one_in_memory(void, tmp_path):
    options = {"map_block": 2, "r_max": 4, "voxel_size": "3um"}
    stored = options | {"map_store": tmp_path / "m.zarr", "checkpoint": tmp_path / "kept"}
    result, expected = sc.correlate(void, **stored), sc.correlate(void, **options).maps
    assert result.maps.porosity.chunks
    for name, values in sc.correlate(void, **stored).maps.items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-6)
    assert_means(result.maps, result)
    group = zarr.open_group(tmp_path / "m.zarr", mode="r")
    np.testing.assert_allclose(group["0"][1], expected.specific_surface, rtol=5e-3)
    assert '"scale": [1.0, 6.0, 6.0' in json.dumps(group.attrs["ome"])
    with pytest.raises(sc.InputError, match="holds files already"):
        sc.correlate(void, map_store=tmp_path / "m.zarr", **options)
    (tmp_path / "m.zarr" / "zarr.json").unlink()
    with pytest.raises(sc.InputError, match="no longer holds"):
        _ = result.maps


def test_a_sampled_run_maps_what_it_measured():
    result = sc.correlate(np.tile(VOID, (5, 4, 3)), map_block=8, precision=0.2, r_max=4)
    assert 0 < result.coverage < 1
    assert result.maps.porosity.isnull().any()
    assert_means(result.maps, result)
    assert_means(result.profile(1), result)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"map_block": 0}, "at least 1"),
        ({"map_block": (4, 4)}, "one for each axis"),
        ({"map_block": "3um"}, "no size in a unit"),
        ({"map_block": 1}, "map_store="),
        ({"map_store": "m.zarr"}, "map_block too"),
        ({"map_block": 4, "map_store": "m.zarr", "precision": 0.1}, "precision"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(sc.InputError, match=words):
        sc.plan(np.zeros((200, 200, 200), bool), **options)


@pytest.mark.parametrize("map_block", [None, 8])
def test_the_representative_volume_follows_the_scatter_among_cubes(map_block):
    void = blobs((192, 192, 192)) < 0
    result = sc.correlate(void, r_max=24, map_block=map_block, voxel_size="2um")
    found = sc.derived.representative_volume(result, tolerance=0.1)
    assert found.sides.tolist() == [32, 48, 64, 96, 128, 192]
    assert found.counted.tolist() == [bool(map_block)] * 5 + [False]
    cubes = [cell_sums(void, n).std(ddof=1) / n**3 / void.mean() for n in (16, 24, 32)]
    assert found.porosity[:3] == pytest.approx(cubes, rel=1e-9 if map_block else 0.12)
    assert ((found.scatter <= 0.1) == (found.sides >= found.side)).all()
    assert sc.derived.representative_volume(result, 0.002).extrapolated


def test_a_patterns_scatter_falls_although_its_covariance_swings():
    (field,) = sc.models.cahn_hilliard((64, 64, 64), times=[60])
    result = sc.correlate(field > 0, boundary="periodic")
    assert (np.diff(sc.derived.representative_volume(result).scatter) < 0).all()


def test_no_part_of_a_drifting_sample_is_representative():
    void = blobs((128, 128, 128), length=1) < np.linspace(-1, 0.5, 128)
    assert sc.derived.representative_volume(sc.correlate(void, r_max=8)).side == np.inf


@pytest.mark.parametrize(("side", "memory"), [(1, "1GB"), (1, "13MB"), (2, "6MB"), (30, "1MB")])
def test_a_stored_map_is_the_same_for_any_split_and_reads_what_was_planned(side, memory, tmp_path):
    source = Tiled(VOID, (70, 100, 70), chunks=(16, 16, 16))
    options = {"void": 1, "r_max": 2, "map_block": side, "task_memory": memory}
    options |= {"map_store": tmp_path / "m.zarr"}
    planned, result = sc.plan(source, **options), sc.correlate(source, **options)
    assert source.decoded() == pytest.approx(planned.bytes_read, rel=0.1)
    void = source[np.s_[0:70, 0:100, 0:70]]
    expected = cell_sums(void, side) / cell_sums(void | 1, side)
    np.testing.assert_allclose(result.maps.porosity, expected, rtol=1e-6)


@pytest.mark.parametrize("side", [4, 32])
def test_a_terabytes_stored_map_is_about_one_more_read(side, tmp_path):
    source, options = Tiled(VOID, (10240,) * 3, (128,) * 3), {"void": 1, "task_memory": "2GB"}
    mapped = sc.plan(source, map_block=side, map_store=tmp_path / "m.zarr", **options)
    assert 1 <= mapped.read_amplification - sc.plan(source, **options).read_amplification < 1.5


@pytest.mark.parametrize("store", ["file/m.zarr", "kept", "."])
def test_a_store_that_cannot_work_is_refused_before_any_task(store, tmp_path):
    (tmp_path / "file").touch()
    run = sc.submit(VOID, map_block=8, map_store=tmp_path / store, checkpoint=tmp_path / "kept")
    with pytest.raises(sc.InputError, match=r"Cannot write|two apart"):
        run.result()
    assert run.coverage == 0


def test_a_map_of_version_1_opens(monkeypatch, tmp_path):
    """It is of a 16 × 24 image, whose cells of 8 have 2, 4 and 6 columns of void."""
    monkeypatch.chdir(shutil.copytree(STORED / "map-v1", tmp_path / "copy"))
    maps = sc.load_result("result.nc").maps
    assert maps.porosity.values.tolist() == [[0.25, 0.5, 0.75]] * 2
    assert (maps.x.values.tolist(), maps.voxels.max()) == ([8, 24, 40], 64)
    root = Path("map.zarr/zarr.json")
    root.write_text(root.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(sc.InputError, match="Upgrade"):
        _ = sc.load_result("result.nc").maps


def scatter_among_cubes(void, side):
    return ndimage.uniform_filter(void.astype("f4"), int(side), mode="wrap").std() / void.mean()


@pytest.mark.parametrize("kind", ["beds", "rods", "tilted beds", "layers"])
def test_the_scatter_of_a_medium_with_a_direction(kind):
    rng = np.random.default_rng(0)
    sigmas = {"rods": (1, 7, 1), "layers": 1}.get(kind, (1, 5, 5))
    field = ndimage.gaussian_filter(rng.standard_normal((112,) * 3, "f4"), sigmas, mode="wrap")
    if kind == "tilted beds":
        field = np.stack([np.roll(field[:, y], y, 0) for y in range(112)], 1)
    if kind == "layers":
        field += field.std() / 2 * rng.normal(size=(56, 1, 1)).repeat(2, 0)
    found = sc.derived.representative_volume(sc.correlate(field < 0, boundary="periodic"))
    counted = [scatter_among_cubes(field < 0, side) for side in found.sides[:3]]
    assert found.porosity[:3] == pytest.approx(counted, rel=0.3)


@pytest.mark.parametrize("period", [20, 33])
def test_an_ordered_medium_has_only_the_scatter_that_is_counted(period):
    void = ((np.indices((100,) * 3) % period - period / 2) ** 2).sum(0) > (0.4 * period) ** 2
    result = sc.correlate(void)
    with pytest.warns(RuntimeWarning, match="map_block"):
        found = sc.derived.representative_volume(result)
    assert np.isnan([*found.scatter, found.side]).all()
    with pytest.raises(sc.InputError, match="too regular"):
        sc.plot.representative_volume(result)
    found = sc.derived.representative_volume(sc.correlate(void, map_block=8))
    assert found.porosity[1] == pytest.approx(scatter_among_cubes(void, 24), rel=0.3)
    assert np.isfinite(found.side)
