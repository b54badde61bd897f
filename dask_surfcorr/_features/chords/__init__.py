"""Chord lengths and the lineal path."""

from dask_surfcorr._core.feature import Feature
from dask_surfcorr._features.chords.runs import VoidRuns

FEATURE = Feature(
    extras={"chord_length": (), "lineal_path": ()}, measures=(VoidRuns(),), values=VoidRuns.values
)
