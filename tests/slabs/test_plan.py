import itertools

import dask
import numpy as np
import pytest
import zarr
from media import Tiled, assert_same, blobs, spheres
from scipy import special

import dask_surfcorr as sc
from dask_surfcorr._curves import measuring as measure
from dask_surfcorr._sample.level import passes as level

TILE = (blobs((32, 32, 32)) > 0).astype(np.uint16)


def huge(chunks=(128, 128, 128)):
    return Tiled(TILE, (10240,) * 3, chunks)


@pytest.mark.parametrize("threads", [2, 512])
@pytest.mark.parametrize(("r_max", "amplification"), [(64, 1.6), (1000, 5)])
@pytest.mark.parametrize("phases", [{"void": 0}, {"void": "below", "level": 0.5}])
def test_a_terabyte(r_max, amplification, threads, phases):
    source = huge()
    with dask.config.set(num_workers=threads):
        plan = sc.plan(source, r_max=r_max, task_memory="2GB", **phases)
    assert plan.tasks <= 20_000
    assert plan.task_memory <= 2e9
    assert plan.read_amplification <= amplification
    assert not source.boxes


@pytest.mark.parametrize(("chunk", "r_max"), [(64, 16), (64, 64), (128, 64)])
@pytest.mark.parametrize("length", [7168, 8192, 12288])
def test_ten_times_the_volume_adds_little_memory(chunk, r_max, length):
    """A process holds about 300 MB, so its two tasks may each grow by a tenth of their limit."""

    def memory(length):
        source = Tiled(np.zeros((1, 1, 1), "u1"), (length, 1024, 1024), (chunk,) * 3)
        with dask.config.set(num_workers=2):
            return sc.plan(source, void=0, r_max=r_max, task_memory="256MB").task_memory

    assert memory(10 * length) - memory(length) < 25.6e6


def test_large_slices_call_for_convert():
    plan = sc.plan(huge((1, 10240, 10240)), void=0, task_memory="2GB")
    assert "surfcorr convert" in str(plan)
    assert "surfcorr convert" in plan._repr_html_()
    with pytest.raises(sc.InputError, match="surfcorr convert"):
        sc.plan(huge((1, 10240, 10240)), void=0, task_memory="100MB")


def test_a_refusal_names_a_memory_that_fits():
    with pytest.raises(sc.InputError, match="least is") as refusal:
        sc.plan(huge(), void=0, r_max=2000, task_memory="5MB")
    least = str(refusal.value).split("least is ")[1].split(". ")[0]
    assert sc.plan(huge(), void=0, r_max=2000, task_memory=least).tasks > 1


def test_memory_follows_the_workers_limits(cluster):
    plan = sc.plan(huge(), void=0, client=cluster)
    assert (plan.threads, plan.task_memory <= 5e8) == (2, True)


@pytest.mark.parametrize(
    ("chunks", "options"),
    [
        ((32, 32, 32), {"void": 0, "r_max": 16}),
        ((32, 32, 32), {"void": 0, "r_max": 120}),
        ((20, 64, 50), {"void": 0, "r_max": 30, "boundary": "periodic", "region": np.s_[9:, 70:]}),
        ((1, 200, 224), {"void": "below", "level": "otsu", "r_max": 8, "mask": None}),
        ((192, 16, 16), {"void": 0, "method": "paper", "r_max": 8}),
    ],
)
def test_what_is_read_is_what_was_planned(chunks, options, tmp_path):
    source = Tiled(TILE, (192, 200, 224), chunks)
    options |= {"task_memory": "9MB", "checkpoint": tmp_path}
    plan = sc.plan(source, **options)
    sc.correlate(source, **options)
    assert plan.tasks > 1
    assert 2 * source.decoded() == pytest.approx(plan.bytes_read, rel=0.01)


def test_the_chunks_fetched_from_a_real_store_are_those_planned(tmp_path):
    fetched = []

    class Counting(zarr.storage.WrapperStore):
        async def get(self, key, *args, **kwargs):
            fetched.append(key)
            return await self._store.get(key, *args, **kwargs)

    zarr.create_array(tmp_path, data=np.tile(TILE, (6, 6, 6)), chunks=(32, 32, 32))
    array = zarr.open_array(Counting(zarr.storage.LocalStore(tmp_path)))
    plan = sc.plan(array, void=0, r_max=20, task_memory="8MB")
    assert not any(key.startswith("c/") for key in fetched)
    sc.correlate(array, void=0, r_max=20, task_memory="8MB")
    assert sum(key.startswith("c/") for key in fetched) * 2 * 32**3 == pytest.approx(
        plan.bytes_read, rel=0.01
    )


@pytest.mark.parametrize("memory", ["20MB", "60MB"])
@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u1", {"void": 0}),
        ("u1", {"void": [0, 2], "ignore": 3, "r_max": 100, "mask": "cylinder"}),
        ("u1", {"void": 0, "method": "paper", "r_max": 8, "boundary": "periodic"}),
        ("u2", {"void": "below", "level": "otsu", "precision": 0.5}),
        ("f4", {"void": "below", "level": 1.5, "smoothing_sigma": 0.7, "extras": "lineal_path"}),
    ],
)
def test_a_task_stays_within_the_planned_memory(dtype, options, memory, tmp_path, task_peaks):
    values = np.digitize(blobs((32, 32, 32)), [0, 1, 2]).astype(dtype)
    zarr.create_array(tmp_path, data=np.tile(values, (4, 6, 6)), chunks=(32, 64, 64))
    options = options | {"task_memory": memory}
    sc.correlate(tmp_path, region=np.s_[:20, 90:110, 90:110], **options)  # loads the kernels
    peaks = task_peaks((measure, "measure"), (level, "count_values"))
    with dask.config.set(num_workers=1):
        planned = sc.plan(tmp_path, **options).task_memory
        sc.correlate(tmp_path, **options)
    print(f"peak over plan {max(peaks) / planned:.2f}")
    assert max(peaks) <= planned


class TestPrecision:
    def test_a_terabyte_needs_under_a_hundredth(self):
        lazy = sc.models.lazy_overlapping_spheres((10240,) * 3, radius=8, eta=1.047)
        read = []

        class Counted:
            shape, dtype = lazy.shape, lazy.dtype

            def __getitem__(self, box):
                read.append((voxels := lazy[box]).size)
                return voxels

        result = sc.correlate(Counted(), void=0, precision=0.005)
        print(f"coverage {result.coverage:.3%}, read {sum(read) / 10240**3:.3%}")
        assert result.coverage < sum(read) / 10240**3 < 0.01
        exact = sc.analytic.overlapping_spheres(result.r, radius=8, eta=1.047)
        for name in ("porosity", "specific_surface", "fss", "fsv", "s2"):
            assert np.nanmax(result.stderr(name) / getattr(result, name)) < 0.005
        assert abs(result.porosity - exact.porosity) < 4 * result.stderr("porosity")

    def test_a_drifting_volume_is_sampled_fairly(self):
        level = special.ndtri(np.linspace(0.25, 0.45, 384))[:, None, None]
        void = np.tile(blobs((192, 192, 192), length=2), (2, 2, 2)) < level
        full, good = sc.correlate(void, r_max=16), 0
        for seed in range(20):
            early = sc.correlate(void, r_max=16, precision=0.05, seed=seed)
            assert 32 / 4096 <= early.coverage < 0.25
            good += all(
                np.nanmax(abs(getattr(early, name) - getattr(full, name)) / early.stderr(name)) < 3
                for name in ("porosity", "specific_surface", "fss", "fsv", "s2")
            )
        print(f"{good} of 20 within 3 standard errors; the last covered {early.coverage:.1%}")
        assert good >= 18

    def test_a_seed_fixes_the_result(self, cluster):
        options = {"void": "below", "level": "otsu", "r_max": 12, "precision": 0.1}
        volume = blobs((160, 160, 160), length=2)
        first = sc.correlate(volume, **options)
        assert first.coverage < 0.7  # of so few blocks it takes that many to meet a small feature
        assert_same(
            sc.correlate(volume, client=cluster, task_memory="20MB", **options), first, rtol=0
        )
        assert sc.correlate(volume, seed=1, **options).porosity != first.porosity

    def test_one_that_cannot_be_reached_reads_everything(self):
        volume = spheres(96, 6)
        result = sc.correlate(volume, void=0, precision=1e-4, mask="cylinder", r_max=12)
        assert result.coverage == 1
        assert_same(result, sc.correlate(volume, void=0, mask="cylinder", r_max=12), errors=False)
        assert "precision_missed" in {warning.code for warning in result.warnings}

    @pytest.mark.parametrize("feature", [np.s_[100:152, 30:82, 170:222], np.s_[:, :, 131:134]])
    def test_a_feature_of_one_per_cent_is_met(self, feature):
        """Only the order of the blocks is tried, since that decides it."""
        from dask_surfcorr._api.correlating import open_job
        from dask_surfcorr._curves.measuring import MeasurePass

        inside, met = np.zeros((240, 240, 240), bool), 0
        inside[feature] = True
        assert 0.01 <= inside.mean() < 0.013
        for seed in range(60):
            job = open_job(inside, {"precision": 0.5, "r_max": 4, "seed": seed})
            stage = job.passes[MeasurePass.name]
            schedule = stage.work(stage.settle()).schedule
            first = itertools.islice(schedule.tasks(), next(iter(schedule.round_ends())))
            met += any(inside[task.box].any() for _, task in first)
        assert met >= 57

    def test_a_vug_is_inside_the_error_bar_and_the_rest_is_stated(self):
        void = np.tile(blobs((128, 128, 128), length=1) < -1, (3, 3, 3))
        void[40:140, 200:300, 100:200] = True
        for seed in range(3):
            early = sc.correlate(void, r_max=4, precision=0.4, seed=seed)
            assert abs(early.porosity - void.mean()) < 3 * early.stderr("porosity")
            (warning,) = (w for w in early.warnings if w.code in ("sampled", "unfinished"))
            assert (warning.code, early.coverage < 0.5) == ("sampled", True)
            assert 0 < warning.value <= 0.0101

    def test_blocks_outside_the_mask_do_not_count(self):
        void = np.tile(blobs((128, 128, 128), length=1) < 0, (3, 3, 3))
        plain, masked = (
            sc.correlate(void, r_max=4, precision=0.1, mask=mask)
            for mask in (None, sc.Cylinder(radius=120))
        )
        assert masked.coverage > 2 * plain.coverage


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"level": 0.5, "smoothing_sigma": 100}, "smoothing_sigma"),
        ({"levels": range(4000), "task_memory": "100MB"}, "fewer levels"),
        ({"levels": itertools.count()}, "1 to 4096 levels"),
    ],
)
def test_a_refusal_names_its_true_cause(options, cause):
    with pytest.raises(sc.InputError, match=cause) as refusal:
        sc.plan(blobs((64, 64, 64)), void="below", r_max=8, **{"task_memory": "2GB"} | options)
    assert "r_max" not in str(refusal.value)


def test_a_plans_time_counts_the_levels():
    one, many = (sc.plan(TILE, levels=range(n), void="below").seconds for n in (1, 200))
    assert many > 100 * one


@pytest.mark.parametrize(
    ("side", "chunk", "cause"),
    [(10**6, 128, "holds no chunk"), (1000, 1, "chunks of the shape"), (10**4, 10**4, "chunk")],
)
def test_an_absurd_store_is_refused(side, chunk, cause, tmp_path):
    zarr.create_array(tmp_path, shape=(side,) * 3, chunks=(chunk,) * 3, dtype="u1")
    with pytest.raises(sc.InputError, match=cause):
        sc.correlate(tmp_path, void=0)
