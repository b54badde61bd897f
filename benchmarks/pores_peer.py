"""PoreSpy's CPU times on a saved volume, as JSON. Usage: pores_peer.py FILE"""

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


if __name__ == "__main__":
    volume, seconds = np.load(sys.argv[1]), []
    for work in (sizes_and_connectivity, critical_radius):
        work(volume[:48, :48, :48].copy())  # imports and compiles
        start = time.process_time()
        work(volume)
        seconds.append(time.process_time() - start)
    print(json.dumps(seconds))
