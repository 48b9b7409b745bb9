"""Small area estimation as scikit-learn estimators."""

from . import datasets, exceptions, model_selection, plotting, simulation
from ._aggregation import aggregate, difference, period_change
from ._benchmarked import Benchmarked
from ._benchmarking import benchmark
from ._binomial import BinomialRegressor
from ._bootstrap import BootstrapMSE
from ._calibration import CalibrationTransformer
from ._decisions import exceedance, joint_draws, rank
from ._diagnostics import diagnose
from ._direct import DirectRegressor
from ._empirical_best import EmpiricalBestRegressor
from ._fay_herriot import FayHerriotRegressor
from ._hierarchical_bayes import HierarchicalBayesRegressor
from ._many import estimate_many
from ._pseudo_eblup import PseudoEBLUPRegressor
from ._rao_yu import RaoYuRegressor
from ._report import report
from ._spatial import SpatialFayHerriotRegressor
from ._unified import UnifiedRegressor

__version__ = "0.3.0"

__all__ = [
    "Benchmarked",
    "BinomialRegressor",
    "BootstrapMSE",
    "CalibrationTransformer",
    "DirectRegressor",
    "EmpiricalBestRegressor",
    "FayHerriotRegressor",
    "HierarchicalBayesRegressor",
    "PseudoEBLUPRegressor",
    "RaoYuRegressor",
    "SpatialFayHerriotRegressor",
    "UnifiedRegressor",
    "aggregate",
    "benchmark",
    "datasets",
    "diagnose",
    "difference",
    "estimate_many",
    "exceedance",
    "exceptions",
    "joint_draws",
    "model_selection",
    "period_change",
    "plotting",
    "rank",
    "report",
    "simulation",
]
