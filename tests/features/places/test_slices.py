import numpy as np
import pytest
from media import blobs

import dask_surfcorr as sc
from dask_surfcorr._features.places import slices


def counted(void, valid, axis, periodic):
    hits, tries = [void & valid], [valid]
    for along in range(void.ndim):
        pairs = valid & np.roll(valid, -1, along)
        np.moveaxis(pairs, along, 0)[-1] &= periodic
        hits.append(pairs & (void != np.roll(void, -1, along)))
        tries.append(pairs)
    return np.sum([hits, tries], tuple(2 + a for a in range(void.ndim) if a != axis))


@pytest.mark.parametrize("boundary", ["walls", "periodic"])
@pytest.mark.parametrize("shape", [(40, 50, 70), (5, 7, 1001), (130, 9, 4), (37, 530), (3, 2, 9)])
def test_the_counts_of_every_slice_however_the_volume_is_split(shape, boundary):
    void, valid = blobs(shape, length=1) < 0, blobs(shape, 1, 3) < 1
    for memory in ("2MB", None):
        result = sc.correlate(void, mask=valid, r_max=2, boundary=boundary, task_memory=memory)
        for axis in range(len(shape)):
            expected = counted(void, valid, axis, boundary == "periodic")
            np.testing.assert_array_equal(result._sums.totals[f"slices{axis}"], expected)


def test_counts_that_fill_every_counter():
    void = np.indices((20, 20, 1000)).sum(0) % 2 == 0
    table = sc.correlate(void, r_max=2)._sums.totals["slices2"]
    np.testing.assert_array_equal(table, counted(void, np.ones_like(void), 2, False))


def test_an_axis_that_is_too_long_has_no_table(monkeypatch):
    monkeypatch.setattr(slices, "LONGEST", 50)
    totals = sc.correlate(blobs((20, 60)) < 0, r_max=2)._sums.totals
    assert ("slices0" in totals, "slices1" in totals) == (True, False)
