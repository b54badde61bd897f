import numpy as np
import pytest

import dask_surfcorr as sc


def warnings_of(void):
    return {warning.code: warning for warning in sc.correlate(void, r_max=4).warnings}


@pytest.mark.parametrize("shape", [(48, 96, 96), (400, 800)])
def test_a_drift_in_s_at_one_porosity_is_warned_of(shape):
    fine, coarse, again = (
        sc.models.gaussian_field(shape, length=length, seed=seed) < 0
        for seed, length in enumerate((1.5, 3, 1.5))
    )
    warning = warnings_of(np.concatenate([fine, coarse]))["surface_drift"]
    assert (warning.value < -0.5, "axis 0" in warning.finding) == (True, True)
    assert "surface_drift" not in warnings_of(np.concatenate([fine, again]))


@pytest.mark.parametrize("factor", [2, 4.5])
def test_a_stack_that_was_stretched_is_told_to_use_its_own_slices(factor):
    void = sc.models.gaussian_field((90,) * 3, length=5) < 0
    warning = warnings_of(void[(np.arange(90) // factor * factor).astype(int)])["stretched_slices"]
    assert warning.value == pytest.approx(factor, rel=0.02)
    assert "voxel_size" in warning.remedy
