"""Every stage, in the order in which a run takes those that it wants."""

from dask_surfcorr._run.stages.level import LevelStage
from dask_surfcorr._run.stages.measure import MeasureStage
from dask_surfcorr._run.stages.pores import ClusterPairStage, PoreStage
from dask_surfcorr._run.stages.scan import CorrectionStage, LadderStage, LookStage
from dask_surfcorr._run.stages.stored_map import StoredMapStage

STAGES = (
    LevelStage,
    LookStage,
    LadderStage,
    CorrectionStage,
    MeasureStage,
    StoredMapStage,
    PoreStage,
    ClusterPairStage,
)
