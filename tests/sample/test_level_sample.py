"""`level_from="sample"`: the level from a part of the volume."""

import numpy as np
import pytest
from media import Tiled, blobs

import dask_surfcorr as sc

SHAPE, CHUNKS = (512, 512, 1024), (64, 128, 128)
QUICK = {"void": "below", "r_max": 2, "line_step": 8, "level_from": "sample"}


@pytest.fixture(scope="module")
def grey():
    """Two phases of equal volume, at 60 and 180. No box of the sample holds whole tiles."""
    void = blobs((90, 100, 110), length=3)
    noise = np.random.default_rng(1).normal(0, 8, void.shape)
    tile = (np.where(void < np.median(void), 60, 180) + noise).astype("u1")
    return np.pad(tile, [(0, n - m) for n, m in zip(SHAPE, tile.shape, strict=True)], "wrap")


class Counted(Tiled):
    def __getitem__(self, box):
        self.boxes.append(box)
        return self.tile[box]


def test_it_reads_a_part_and_finds_the_level(grey):
    source = Counted(grey, chunks=CHUNKS)
    plans = [sc.plan(source, level=level, mask=None, **QUICK) for level in ("otsu", 120)]
    result = sc.correlate(source, level="otsu", mask=None, **QUICK)
    assert 100 < result.level < 140
    assert result.porosity == pytest.approx(0.5, abs=0.005)
    assert plans[0].bytes_read - plans[1].bytes_read == 48 * np.prod(CHUNKS)
    assert source.decoded() == pytest.approx(plans[0].bytes_read, rel=0.02)


def test_the_sample_is_spread_over_a_volume_that_drifts():
    ramp = np.broadcast_to(np.arange(SHAPE[0], dtype="u2")[:, None, None], SHAPE)
    result = sc.correlate(Counted(ramp, chunks=CHUNKS), porosity=0.3, **QUICK)
    assert result.porosity == pytest.approx(0.3, abs=0.03)


def test_it_goes_on_until_it_has_met_the_sample(grey):
    mask = np.zeros(SHAPE[1:], bool)
    mask[130:190, 260:330] = True
    options = QUICK | {"level": "otsu", "mask": mask, "region": np.s_[:256]}
    found = sc.correlate(Counted(grey, chunks=CHUNKS), **options)
    assert found.level == sc.correlate(grey, **options | {"level_from": "all"}).level


def test_a_small_volume_is_read_whole(grey):
    options = {"void": "below", "porosity": 0.3, "region": np.s_[3:140, 5:150, 7:160], "r_max": 2}
    levels = [sc.correlate(grey, level_from=which, **options).level for which in ("all", "sample")]
    assert levels[0] == levels[1]


def test_another_word_is_refused():
    with pytest.raises(sc.InputError, match="level_from"):
        sc.correlate(np.eye(9), void="below", level="otsu", level_from="some")
