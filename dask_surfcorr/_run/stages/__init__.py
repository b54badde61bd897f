"""Every stage, in the order in which a run takes those that it wants."""

from dask_surfcorr._run.stages.level import LevelStage
from dask_surfcorr._run.stages.measure import MeasureStage

STAGES = (LevelStage, MeasureStage)
