"""The sample's ends and sides, with masks and ignored values."""

import numpy as np
import pytest

import dask_surfcorr as sc

Z, Y, X = np.indices((60, 49, 49)) - np.reshape((29.5, 24, 24), (3, 1, 1, 1))
CORE = (np.hypot(Y, X) < 22) & (abs(Z + 0.1 * Y) < 26)  # its ends are 6 degrees askew


@pytest.mark.parametrize("padded", [False, True])
def test_askew_ends_do_not_throttle_a_pipe_that_misses_their_tips(padded):
    labels = np.uint8(np.hypot(Y, X) >= 6)
    labels[28:32, 22:26, 8:12] = labels[28:32, 7:11, 7:11] = 0  # within, and cut by the side
    outside = {"ignore": 255} if padded else {"mask": CORE}
    scan = np.where(CORE, labels, 255) if padded else labels
    pores = sc.correlate(scan, void=0, r_max=4, extras="critical_radius", **outside).pores
    assert pores.critical_radius.tolist() == [6, 0, 0]
    assert pores.closed_porosity == pytest.approx(4**3 / CORE.sum())


def test_an_ignored_phase_is_no_room_in_a_throat_and_no_way_out():
    labels = np.uint8(np.hypot(Y, X) >= 9)
    labels[(abs(Z) < 5) & (labels == 0) & (np.hypot(Y, X) >= 3)] = 2
    labels[10:14, 3:7, 3:7], labels[14, 3:7, 3:7] = 0, 2
    for extras in (["critical_radius"], ["critical_radius", "pore_size"]):
        pores = sc.correlate(labels, void=0, ignore=2, r_max=12, extras=extras).pores
        assert pores.critical_radius[0] == 3
        assert pores.closed_porosity == pytest.approx(4**3 / (labels < 2).sum())


def test_the_euler_number_counts_pieces_less_loops_plus_hollows():
    ring, radius = np.hypot(np.hypot(Y, X) - 18, Z) < 3, np.sqrt(Z**2 + Y**2 + X**2)
    shell = (radius > 5) & (radius < 9)
    for void, expected in ((ring, 0), (shell, 2), (ring | (radius < 9), 1), (ring[30], 0)):
        assert sc.correlate(void, r_max=2, extras="connectivity").pores.euler_number == expected
