"""Solves a saved void along axis 0 with one tool on one thread, and prints its figures as JSON.

It needs only NumPy and that tool. Usage: transport_peer.py TOOL FILE
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

CLOSE, SETTLED = 0.01, 3e-4  # a flow is timed until it stays so near its own last value
Figures = tuple[float, float]  # the value, and CPU seconds


def _ours(void: Any, extra: str, name: str, **options: Any) -> Figures:
    """A third of a whole call, which solves all three axes and measures the curves too."""
    import dask

    import dask_surfcorr as sc

    with dask.config.set(num_workers=1):
        start = time.process_time()
        result = sc.correlate(void, mask=None, r_max=2, extras=extra, staircase=True, **options)
    return getattr(result.transport, name)[0], (time.process_time() - start) / 3


def ours(void: Any) -> Figures:
    return _ours(void, "tortuosity", "formation_factor", task_memory="16GB")


def our_flow(void: Any) -> Figures:
    return _ours(void, "permeability", "permeability", task_memory="16GB")


def taufactor(void: Any) -> Figures:
    import taufactor

    start = time.process_time()
    solver = taufactor.Solver(void.astype(np.uint8), device="cpu")
    solver.solve(verbose=False)
    return 1 / float(solver.D_eff[0]), time.process_time() - start


def porespy(void: Any) -> Figures:
    import porespy

    start = time.process_time()
    found = porespy.simulations.tortuosity_fd(void, axis=0)
    return float(found.formation_factor), time.process_time() - start


def _when_close(history: list[Figures]) -> Figures:
    values, seconds = np.transpose(history)
    far = np.flatnonzero(abs(values / values[-1] - 1) > CLOSE)
    return values[-1], seconds[far.max(initial=-1) + 1]


def lbmpy(void: Any) -> Figures:
    """Two relaxation times, with periodic sides and a body force. Compiling is not timed."""
    from lbmpy import LBMConfig, LBStencil, Method
    from lbmpy.boundaries import NoSlip
    from lbmpy.lbstep import LatticeBoltzmannStep

    rate, force = 1.0, 1e-5
    config = LBMConfig(
        LBStencil("D3Q19"), method=Method.TRT, relaxation_rate=rate, force=(force, 0, 0)
    )
    step = LatticeBoltzmannStep(domain_size=void.shape, periodicity=True, lbm_config=config)

    def is_solid(*at: Any) -> Any:
        return ~void[
            tuple(np.floor(x).astype(int) % n for x, n in zip(at, void.shape, strict=True))
        ]

    step.boundary_handling.set_boundary(NoSlip(), mask_callback=is_solid)
    step.run(2)
    history, seconds = [], 0.0
    while len(history) < 3 or abs(history[-1][0] / history[-3][0] - 1) > SETTLED:
        start = time.process_time()
        step.run(50)
        seconds += time.process_time() - start
        # It reports the velocity after the collision, which has added one step's force.
        speed = (np.ma.getdata(step.velocity[:, :, :, 0])[void] - force).sum() / void.size
        history.append((speed * (1 / rate - 0.5) / 3 / force, seconds))
    return _when_close(history)


def _foam_case(shape: tuple[int, ...], cells: Any) -> dict[str, tuple[str, str]]:
    """Each file's class and text. OpenFOAM's z, the way of the flow, is axis 0."""
    z, y, x = shape
    corners = "".join(f"({a} {b} {c})" for c in (0, z) for a, b in ((0, 0), (x, 0), (x, y), (0, y)))
    patches = (
        "inlet {type patch; faces ((0 3 2 1));} outlet {type patch; faces ((4 5 6 7));} "
        "sides {type symmetry; faces ((0 1 5 4) (1 2 6 5) (2 3 7 6) (3 0 4 7));} "
        "walls {type wall; faces ();}"
    )
    plain = {
        "system/blockMeshDict": f"vertices ({corners}); boundary ({patches}); "
        f"blocks (hex (0 1 2 3 4 5 6 7) ({x} {y} {z}) simpleGrading (1 1 1));",
        "system/controlDict": "startFrom startTime; startTime 0; stopAt endTime; endTime 2000; "
        "deltaT 1; writeControl timeStep; writeInterval 10;",
        "system/fvSchemes": "ddtSchemes {default steadyState;} gradSchemes {default Gauss linear;} "
        "divSchemes {default Gauss linear;} laplacianSchemes {default Gauss linear orthogonal;} "
        "interpolationSchemes {default linear;} snGradSchemes {default orthogonal;}",
        "system/fvSolution": "solvers {p {solver GAMG; smoother GaussSeidel; relTol 0.1;} "
        "U {solver smoothSolver; smoother symGaussSeidel; relTol 0.1;}} "
        "SIMPLE {consistent yes; residualControl {p 1e-5; U 1e-4;}} "
        "relaxationFactors {equations {U 0.9;}}",
        "constant/transportProperties": "transportModel Newtonian; nu 1;",
        "constant/turbulenceProperties": "simulationType laminar;",
    }
    return {name: ("dictionary", text) for name, text in plain.items()} | {
        "void": ("cellSet", f"{len(cells)} ({' '.join(map(str, cells))})"),
        "p": (
            "volScalarField",
            "dimensions [0 2 -2 0 0 0 0]; internalField uniform 0; boundaryField {"
            "inlet {type fixedValue; value uniform 1e-3;} sides {type symmetry;} "
            "outlet {type fixedValue; value uniform 0;} walls {type zeroGradient;}}",
        ),
        "U": (
            "volVectorField",
            "dimensions [0 1 -1 0 0 0 0]; internalField uniform (0 0 0); boundaryField {"
            '"(inlet|outlet)" {type zeroGradient;} sides {type symmetry;} walls {type noSlip;}}',
        ),
    }


def openfoam(void: Any) -> Figures:
    """simpleFoam on the voxels that span. Meshing is not timed."""
    from scipy import ndimage

    labels = ndimage.label(void)[0]
    spans = void & np.isin(labels, np.intersect1d(labels[0], labels[-1]))
    files = _foam_case(void.shape, np.flatnonzero(spans))
    with tempfile.TemporaryDirectory() as case:

        def write(name: str, folder: str = "") -> None:
            (path := Path(case, folder, name)).parent.mkdir(parents=True, exist_ok=True)
            kind, text = files[name]
            header = f"version 2.0; format ascii; class {kind}; object {path.name};"
            path.write_text(f"FoamFile {{{header}}}\n{text}\n")

        def run(*command: str) -> str:
            env = {"WM_PROJECT_DIR": "/usr/share/openfoam", **os.environ, "PWD": case}
            return subprocess.check_output(command, cwd=case, env=env, text=True)

        for name in (name for name in files if "/" in name):
            write(name)
        run("blockMesh")
        write("void", "constant/polyMesh/sets")
        run("subsetMesh", "void", "-patch", "walls", "-overwrite")
        write("p", "0")
        write("U", "0")
        seconds = re.findall(r"ExecutionTime = ([\d.]+)", run("simpleFoam"))
        history = []
        for step in range(10, len(seconds) + 1, 10):
            outlet = Path(case, str(step), "phi").read_text().split("outlet")[1]
            flux = sum(map(float, outlet.split("(")[1].split(")")[0].split()))
            history.append((flux * len(void) ** 2 / void.size / 1e-3, float(seconds[step - 1])))
    return _when_close(history)


if __name__ == "__main__":
    tools = (ours, taufactor, porespy, our_flow, lbmpy, openfoam)
    tool, volume = {each.__name__: each for each in tools}[sys.argv[1]], np.load(sys.argv[2])
    if tool not in (lbmpy, openfoam):
        tool(np.indices((24, 24, 24)).sum(axis=0) % 7 > 0)  # imports and compiles
    value, cpu = tool(volume)
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    print(json.dumps({"value": float(value), "cpu": cpu, "memory": 1024 * int(peak)}))
