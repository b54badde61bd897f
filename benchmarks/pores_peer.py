"""PoreSpy's CPU times on a saved volume, as JSON. Usage: pores_peer.py FILE FUNCTION..."""

import json
import sys
import time
from typing import Any

import edt
import numpy as np
import porespy


def sizes_and_connectivity(void: Any) -> None:
    porespy.metrics.radial_density_distribution(edt.edt(void))
    for axis in range(3):
        porespy.metrics.percolating_porosity(void, axis)


def critical_radius(void: Any) -> None:
    distance = edt.edt(void)
    for axis in range(3):
        porespy.metrics.find_porosity_threshold(void, axis, distance)


def thickness(void: Any) -> float:
    return 2 * float(porespy.filters.local_thickness(void)[void].mean())


def intrusion(void: Any) -> float:
    radii = porespy.filters.porosimetry(void)
    return 2 * float(np.median(radii[radii > 0]))


if __name__ == "__main__":
    volume, found = np.load(sys.argv[1]), []
    for work in (globals()[name] for name in sys.argv[2:]):
        work(volume[:48, :48, :48].copy())  # imports and compiles
        start = time.process_time()
        diameter = work(volume)
        found.append([time.process_time() - start, diameter])
    print(json.dumps(found))
