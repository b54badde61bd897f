"""From pooled sums to curves, by whichever method took them. All division happens here."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from dask_surfcorr._core.curves import Curves
from dask_surfcorr._core.provenance import Provenance
from dask_surfcorr._core.sums import Sums, Tables
from dask_surfcorr._estimate import voxel_curves
from dask_surfcorr._estimate.surface import offset_weights
from dask_surfcorr._exact import curves as exact_curves


class Estimate(NamedTuple):
    value: Any
    stderr: Any


def with_weights(record: Provenance, sums: Sums) -> Provenance:
    """Choose the weights that give s, from the offsets that fit inside the sample."""
    if "offsets" not in sums.tables or record.offset_weights or not record.voxel_size:
        return record
    usable = list(sums.pooled()["offsets"][1] > 0)
    return dataclasses.replace(record, offset_weights=offset_weights(record.voxel_size, usable))


def curves_from(totals: Tables, record: Provenance) -> Curves:
    if record.voxel_size:
        return voxel_curves.curves_from(totals, record)
    return exact_curves.curves_from(totals, record)


def replicates_from(sums: Sums, record: Provenance) -> tuple[Curves, ...]:
    """The curves without each group in turn; none if there is only one group."""
    return tuple(curves_from(t, record) for t in sums.delete_one()) if len(sums.groups) > 1 else ()


def jackknife(
    function: Callable[[Curves], Any], whole: Curves, replicates: Sequence[Curves]
) -> Estimate:
    value = np.asarray(function(whole), float)
    error = np.full(value.shape, np.nan)
    if replicates:
        values = np.array([function(curves) for curves in replicates], float)
        with np.errstate(invalid="ignore"):
            error = np.sqrt((len(values) - 1) * values.var(0))
    return Estimate(value, error) if value.ndim else Estimate(float(value), float(error))
