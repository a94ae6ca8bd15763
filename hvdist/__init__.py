"""Exact hypervolumes and contributions, and the optimisers built on them.

The names in `__all__` are the whole public interface; the submodules may change. Each name is
loaded on first use, so that importing hvdist loads neither Numba nor Ray nor Arrow.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hvdist.loaded_sources import remember_imports

__version__ = "0.1.0"
remember_imports()

if TYPE_CHECKING:
    from hvdist.archive import Archive as Archive
    from hvdist.cluster.connection import Cluster as Cluster
    from hvdist.cluster.connection import connect as connect
    from hvdist.decisions import choose as choose
    from hvdist.distances import epsilon as epsilon
    from hvdist.distances import gd as gd
    from hvdist.distances import igd as igd
    from hvdist.distances import igd_plus as igd_plus
    from hvdist.distances import spacing as spacing
    from hvdist.dominance import nondominated as nondominated
    from hvdist.dominance import pareto_ranks as pareto_ranks
    from hvdist.errors import ClusterError as ClusterError
    from hvdist.errors import DeviceError as DeviceError
    from hvdist.errors import HvdistWarning as HvdistWarning
    from hvdist.errors import TimeLimitError as TimeLimitError
    from hvdist.estimates import Estimate as Estimate
    from hvdist.estimates import estimate_contributions as estimate_contributions
    from hvdist.estimates import estimate_hypervolume as estimate_hypervolume
    from hvdist.gains import improvements as improvements
    from hvdist.gains import running_hypervolume as running_hypervolume
    from hvdist.io.fronts import read_fronts as read_fronts
    from hvdist.moea.optimiser import Optimiser as Optimiser
    from hvdist.moea.optuna_sampler import OptunaSampler as OptunaSampler
    from hvdist.moea.pymoo_survival import pymoo_survival as pymoo_survival
    from hvdist.moea.result import Result as Result
    from hvdist.moea.result import StopReason as StopReason
    from hvdist.moea.result import read_result as read_result
    from hvdist.moea.running import run as run
    from hvdist.problems.catalogue import problem as problem
    from hvdist.problems.definition import Problem as Problem
    from hvdist.problems.shapes import sample_front as sample_front
    from hvdist.problems.variables import Choice as Choice
    from hvdist.problems.variables import Integer as Integer
    from hvdist.problems.variables import Real as Real
    from hvdist.reports.plotting import plot as plot
    from hvdist.subsets import select as select
    from hvdist.volumes import contributions as contributions
    from hvdist.volumes import hypervolume as hypervolume
    from hvdist.volumes import least_contributor as least_contributor
    from hvdist.volumes import reference_point as reference_point

_HOMES = {
    "Archive": "archive",
    "Choice": "problems.variables",
    "Cluster": "cluster.connection",
    "ClusterError": "errors",
    "DeviceError": "errors",
    "Estimate": "estimates",
    "HvdistWarning": "errors",
    "Integer": "problems.variables",
    "Optimiser": "moea.optimiser",
    "OptunaSampler": "moea.optuna_sampler",
    "Problem": "problems.definition",
    "Real": "problems.variables",
    "Result": "moea.result",
    "StopReason": "moea.result",
    "TimeLimitError": "errors",
    "choose": "decisions",
    "connect": "cluster.connection",
    "contributions": "volumes",
    "epsilon": "distances",
    "estimate_contributions": "estimates",
    "estimate_hypervolume": "estimates",
    "gd": "distances",
    "hypervolume": "volumes",
    "igd": "distances",
    "igd_plus": "distances",
    "improvements": "gains",
    "least_contributor": "volumes",
    "nondominated": "dominance",
    "pareto_ranks": "dominance",
    "plot": "reports.plotting",
    "problem": "problems.catalogue",
    "pymoo_survival": "moea.pymoo_survival",
    "read_fronts": "io.fronts",
    "read_result": "moea.result",
    "reference_point": "volumes",
    "run": "moea.running",
    "running_hypervolume": "gains",
    "sample_front": "problems.shapes",
    "select": "subsets",
    "spacing": "distances",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'hvdist' has no attribute {name!r}")
    value = globals()[name] = getattr(import_module(f"hvdist.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
