"""Draws the manual's pictures from generated media: all of them, or those that are named."""

import io
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import ListedColormap
from PIL import Image

import dask_surfcorr as sc

ETA = 1.047
CUT = ListedColormap(["#0072b2", "#d9d9d9", "white"])  # void, solid, outside


def row(count, width=10.0, height=2.7):
    return plt.subplots(1, count, figsize=(width, height), layout="constrained")


def grains(shape, radius):
    count = round(ETA * np.prod(shape) / (4 / 3 * np.pi * radius**3))
    return sc.models.overlapping_spheres(shape, radius=radius, count=count)


def from_axis(shape):
    """Each voxel's distance from axis 0, as a share of the view's half width."""
    y, x = np.indices(shape[1:]) - (shape[1] - 1) / 2
    return np.hypot(y, x) / (shape[1] / 2)


def noise(shape, size):
    return np.random.default_rng(0).normal(0, size, shape)


def in_sleeve(scan):
    out = from_axis(scan.shape)
    return np.where(out < 0.86, scan, np.where(out < 0.95, 0.45, 0))


def hardened(scan):
    out = from_axis(scan.shape)
    return scan * (1 + 0.35 * out**2) + 0.1 * np.sin(45 * out)


def show_cut(raw, cut, scan):
    """Returns what was taken for the sample."""
    with tempfile.TemporaryDirectory() as folder:
        sc.segment(scan, store := Path(folder, "cut.zarr"), void="below")
        labels = sc.open_volume(store)[...]
    middle = len(scan) // 2
    raw.imshow(scan[middle], cmap="gray")
    cut.imshow(labels[middle], cmap=CUT, vmin=0, vmax=2, interpolation="nearest")
    for ax in (raw, cut):
        ax.set(xticks=[], yticks=[])
    return labels != 255


def overview():
    shape = (128, 224, 224)
    model = grains(shape, 10)
    scan = in_sleeve(hardened(sc.models.scan(model))) + noise(shape, 0.1)
    _, (raw, cut, *curves) = row(5, 12.5, 2.6)
    inside = show_cut(raw, cut, scan)
    raw.set_title("a raw scan (simulated)")
    cut.set_title("the sample, as found")
    measured = sc.correlate(scan, void="below", r_max=36)
    ideal = sc.correlate(model.digitize(), void=0, mask=inside, r_max=36)
    figure = sc.plot.curves(measured, labels="measured", ax=curves)
    for ax, name in zip(curves, ("fss", "fsv", "s2"), strict=True):
        ax.plot(ideal.r, getattr(ideal, name), "k--", linewidth=1, label="from a perfect scan")
    curves[0].legend(frameon=False, fontsize="small")
    return figure


def faults():
    shape = (64, 128, 128)
    model = grains(shape, 10)
    sharp, faint = sc.models.scan(model), noise(shape, 0.04)
    scans = {
        "air and a sleeve": in_sleeve(sharp) + faint,
        "cupping and rings": hardened(sharp) + faint,
        "noise": sharp + noise(shape, 0.3),
        "blur": sc.models.scan(model, blur=1.8) + faint,
        "fringes": sc.models.scan(model, fringe=4) + faint,
    }
    figure, axes = plt.subplots(2, len(scans), figsize=(9, 3.9), layout="constrained")
    for (raw, cut), (name, scan) in zip(axes.T, scans.items(), strict=True):
        show_cut(raw, cut, scan)
        raw.set_title(name)
    return figure


def rock():
    extras = ["thickness", "intrusion", "permeability"]
    voxels = grains((96, 96, 96), 7).digitize()
    result = sc.correlate(voxels, void=0, voxel_size="2um", extras=extras)
    _, (*sizes, flow) = row(3)
    sc.plot.pore_sizes(result, ax=sizes)
    return sc.plot.flux(result, ax=flow)


def electrode():
    shape = (96, 256, 256)
    binder = sc.models.gaussian_field(shape, length=2) > np.linspace(1.2, 0, 96)[:, None, None]
    labels = np.where(grains(shape, 7).digitize(), 1, 2 * binder)
    phases = {"pore": 0, "nmc": 1, "binder": 2}
    found = sc.correlate_phases(labels, phases, voxel_size="0.4um", r_max=16)
    return sc.plot.profile(found, step=4, ax=row(2, 8)[1])


def media():
    box = (128, 128, 128)
    models = {
        "random": sc.models.overlapping_spheres(box, radius=4, count=800),
        "stealthy": sc.models.stealthy_spheres(box, count=800, chi=0.3, radius=4),
    }
    results = [sc.correlate(each.digitize(), void=0, extras="spectrum") for each in models.values()]
    k = np.linspace(0, 1.2, 120)
    return sc.plot.spectral_densities(results, labels=list(models), k=k, ax=row(2, 8)[1])


def series():
    times = np.geomspace(50, 800, 8).round()
    frames = sc.models.cahn_hilliard((256, 256), times=times)
    found = sc.correlate_many(frames, labels=times, level=0, void="below", boundary="periodic")
    figure, axes = row(2, 8)
    sc.plot.trend(found, log=True, ax=axes)
    plt.setp(axes, xlabel="time")
    return figure


def methods():
    voxels = grains((384, 384, 384), 8).digitize()
    results = [
        sc.correlate(voxels, void=0, r_max=28, boundary="periodic", method=method)
        for method in ("refined", "paper")
    ]
    exact = sc.analytic.overlapping_spheres(np.linspace(0, 28, 600), radius=8, eta=ETA)
    return sc.plot.curves(*results, exact, labels=["refined", "paper's method", "exact"])


PICTURES = {
    draw.__name__: draw for draw in (overview, faults, rock, electrode, media, series, methods)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PICTURES:
        PICTURES[name]().savefig(drawn := io.BytesIO(), dpi=96, bbox_inches="tight")
        few_colours = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
        few_colours.save(Path(__file__).with_name("pictures") / f"{name}.png", optimize=True)
