"""The entry points for volumes: correlate and its kin."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, Literal, cast

from dask_surfcorr._api.result import Result, finished_outcome
from dask_surfcorr._api.run import Run
from dask_surfcorr._engine.job import Job
from dask_surfcorr._features.phases.phases import Phases
from dask_surfcorr._sample.arguments import parse_resources, with_defaults
from dask_surfcorr._sample.opening import open_sample
from dask_surfcorr.errors import InputError


def correlate(
    source: Any,
    *,
    void: float | Sequence[float] | Literal["below", "above"] | None = None,
    ignore: float | Sequence[float] | None = None,
    level: float | Literal["auto", "otsu"] | None = "auto",
    porosity: float | None = None,
    r_max: float | str | None = None,
    voxel_size: float | str | Sequence[float] | None = None,
    unit: str | None = None,
    boundary: Literal["walls", "periodic"] = "walls",
    method: Literal["refined", "paper"] = "refined",
    max_weight: float = 100,
    smoothing_sigma: float | None = None,
    blur: float | str | None = None,
    target_blur: float | str = 0,
    mask: Any = "auto",
    region: Sequence[slice] | None = None,
    task_memory: int | str | None = None,
    checkpoint: str | PathLike[str] | None = None,
    precision: float | None = None,
    missing_chunks: Literal["error", "fill"] | None = None,
    extras: Sequence[str] | None = None,
    directions: Literal["auto", "axes", "lattice", "all"] | Sequence[Sequence[int]] = "auto",
    staircase: bool = False,
    line_step: int = 1,
    level_from: Literal["all", "sample"] = "all",
    map_block: int | str | Sequence[int] | None = None,
    map_store: str | PathLike[str] | None = None,
    preprocess: Callable[[Any], Any] | None = None,
    preprocess_halo: int | str | Sequence[int] = 0,
    seed: int = 0,
    client: Any = None,
    storage_options: Mapping[str, Any] | None = None,
    progress: bool | None = None,
    **unknown: None,
) -> Result:
    """Measure Fss, Fsv and S2, on the active Dask client or else on this machine's threads.

    Parameters
    ----------
    source
        A path, a URL, an array, or what `open_volume` returns. 2D or 3D.
    void
        For segmented input the void's label or labels. For grey input "below" (value ≤ level)
        or "above". Only a boolean array in memory has a default, True.
    ignore
        Labels or values that count as outside the sample.
    level
        For grey input. "auto" measures the sample: it evens out the greys, finds the level, and
        corrects for blur, noise and fringes. A number or "otsu" measures that cut of the image.
    porosity
        For grey input, find the level that gives this porosity.
    r_max
        The longest distance, in voxels of the finest axis or as a length such as "0.5mm".
        By default 64, or half the longest side if that is less.
    voxel_size
        One number, or one for each axis. It overrides the file's.
    unit
        Of the voxel size, such as "um". It overrides the file's.
    boundary
        "walls" or "periodic".
    method
        "refined", or "paper" for Ma and Torquato's own.
    max_weight
        For the paper's method, the largest 1 / cos θ that is kept.
    smoothing_sigma
        A Gaussian's σ, in voxels of the finest axis. By default 0; 1 for segmented input to the
        paper's method; and with `level="auto"`, as much as the noise needs.
    blur
        Correct the porosity, s and the curves for the scanner, even at a stated level. "auto"
        finds the blur from the scan. Else give its whole σ, the voxel's own width included, in
        voxels of the finest axis or as a length such as "3um".
    target_blur
        Corrected curves are those of a noise-free scan that has this σ: by default 0, the
        sample itself. Give scans of unlike resolution the same one, to compare them.
    mask
        "auto" finds the sample's outline, and leaves out air, padding, a sleeve and caps. None is
        the whole view, and "cylinder" the one about axis 0 that fits the outline, or else the
        inscribed one. Or a `Cylinder`, or an array or path that is true inside the sample (whole,
        or one slice for all).
    region
        A tuple of slices.
    task_memory
        The most memory for one task, in bytes or as "512MB".
    checkpoint
        A folder or URL. The same call resumes from it.
    precision
        Stop once porosity, s and the curves have relative standard errors below it.
    missing_chunks
        "error" or "fill", for chunks that a Zarr store lacks.
    extras
        Any of "fssv", "fsvv", "chord_length" and "lineal_path", for `Result.extras`; and of
        "pore_size", "connectivity", "c2", "critical_radius", "thickness" and "intrusion", which
        take further passes and fill `Result.pores`. "spectrum" gives `derived.spectral_densities`
        the long waves.
        "tortuosity", "survival_time" and "permeability" are solved for `Result.transport`.
    directions
        What the curves are the mean over: "axes"; "lattice", whose 13 directions (4 in 2D) are
        weighted to stand for the sphere; "all" lag vectors; or a list of integer vectors. "auto"
        takes the axes, unless the medium is so anisotropic that their mean would be 2% off.
    staircase
        Solve for transport on the voxels as they are, as TauFactor does, not with smoother walls.
    line_step
        Take about every n-th line each way. 4 saves about a third, and is nearly as precise.
    level_from
        Where a level must be found: from "all" the voxels, which reads them twice, or from a
        "sample" of boxes that are spread over the volume.
    map_block
        The side of the cells of `Result.maps`: voxels, one number for each axis, or a length.
    map_store
        A new folder or URL to write the map to as OME-Zarr, for one too large for memory.
    preprocess
        A function that is applied to each block as it is read. It takes a NumPy array and returns
        one of the same shape, to which `void`, `level` and `ignore` then refer.
    preprocess_halo
        How many voxels `preprocess` looks to each side. Blocks come with so many more.
    seed
        For the order of the tasks, and for which blocks and lines are sampled.
    client
        A Dask client, if not the active one.
    storage_options
        For a remote source, mask or checkpoint.
    progress
        Whether to show a bar. By default, in a terminal or a notebook.

    Returns
    -------
    Result
        With the void's indicator I and the interface's M: S2 = ⟨I I⟩, Fsv = ⟨M I⟩ and Fss = ⟨M M⟩.

    References
    ----------
    Z. Ma and S. Torquato, Phys. Rev. E 98, 013307 (2018).

    Examples
    --------
    >>> stripes = np.indices((32, 32))[0] % 8 < 2
    >>> sc.correlate(stripes).porosity
    0.25
    """
    given = dict(locals())
    if several := unknown.keys() & {"levels", "phases"}:
        raise InputError(
            f"correlate gives one result. For {min(several)}, use sweep or correlate_phases."
        )
    return cast(
        Result, finished_outcome(open_job(given.pop("source"), given.pop("unknown") | given))
    )


def submit(source: Any, **options: Any) -> Run:
    """Start `correlate` in the background, and return at once.

    Faulty options are refused here, and faults in the data are raised by `Run.result`. No bar is
    shown unless `progress` is true, since the run shows itself.

    Parameters
    ----------
    source, **options
        As for `correlate`. With `levels` it is a `sweep`, and with `phases` `correlate_phases`.

    Returns
    -------
    Run

    Examples
    --------
    >>> stripes = np.indices((32, 32))[0] % 8 < 2
    >>> sc.submit(stripes).result().porosity
    0.25
    """
    return Run(open_job(source, {**options, "progress": bool(options.get("progress"))}))


def sweep(source: Any, *, levels: Iterable[float | str], **options: Any) -> tuple[Result, ...]:
    """One result for each level, from one read of a grey volume.

    Parameters
    ----------
    source, **options
        As for `correlate`.
    levels
        Numbers, or "otsu".

    Returns
    -------
    tuple of Result

    Examples
    --------
    >>> stripes = np.indices((32, 32))[0] % 8
    >>> [each.porosity for each in sc.sweep(stripes, levels=[1, 3], void="below")]
    [0.25, 0.5]
    """
    outcome = finished_outcome(open_job(source, options | {"levels": levels}))
    return outcome if isinstance(outcome, tuple) else (outcome,)


def correlate_phases(
    source: Any,
    phases: Mapping[str, float | Sequence[float]] | Sequence[str],
    *,
    levels: Sequence[float] | Literal["auto", "otsu"] | None = None,
    **options: Any,
) -> Phases:
    """Measure 2 to 8 phases, and the interface of each two, from one read.

    Parameters
    ----------
    source
        As for `correlate`.
    phases
        For segmented input, each phase's name with its label or labels. Every label in the sample
        must be in a phase. For grey input, the names from dark to bright.
    levels
        For grey input, the rising levels between the phases, or "otsu". By default the greys are
        evened out, and cut midway between the phases. A value on a level is in the darker phase.
    **options
        Those of `correlate`, but for the ones that choose a void or correct the blur, and the
        paper's method.

    Returns
    -------
    Phases

    Examples
    --------
    >>> stripes = np.indices((32, 32))[0] % 8 // 2
    >>> sc.correlate_phases(stripes, {"pore": 0, "grain": [1, 2, 3]}).fraction("pore")
    0.25
    """
    given = options | {"phases": () if phases is None else phases, "levels": levels}
    return cast(Phases, finished_outcome(open_job(source, given)))


def open_job(source: Any, options: Mapping[str, Any]) -> Job:
    given = with_defaults(options)
    return Job(open_sample(source, given), parse_resources(given))
