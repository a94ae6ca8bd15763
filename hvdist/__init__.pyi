from .archive import Archive as Archive
from .cluster.connection import Cluster as Cluster
from .cluster.connection import connect as connect
from .decisions import choose as choose
from .distances import epsilon as epsilon
from .distances import gd as gd
from .distances import igd as igd
from .distances import igd_plus as igd_plus
from .distances import spacing as spacing
from .dominance import nondominated as nondominated
from .dominance import pareto_ranks as pareto_ranks
from .errors import ClusterError as ClusterError
from .errors import DeviceError as DeviceError
from .errors import HvdistWarning as HvdistWarning
from .errors import TimeLimitError as TimeLimitError
from .estimates import Estimate as Estimate
from .estimates import estimate_contributions as estimate_contributions
from .estimates import estimate_hypervolume as estimate_hypervolume
from .gains import improvements as improvements
from .gains import running_hypervolume as running_hypervolume
from .io.fronts import read_fronts as read_fronts
from .moea.optimiser import Optimiser as Optimiser
from .moea.optuna_sampler import OptunaSampler as OptunaSampler
from .moea.pymoo_survival import pymoo_survival as pymoo_survival
from .moea.result import Result as Result
from .moea.result import StopReason as StopReason
from .moea.result import read_result as read_result
from .moea.running import run as run
from .problems.catalogue import problem as problem
from .problems.definition import Problem as Problem
from .problems.shapes import sample_front as sample_front
from .problems.variables import Choice as Choice
from .problems.variables import Integer as Integer
from .problems.variables import Real as Real
from .reports.plotting import plot as plot
from .subsets import select as select
from .volumes import contributions as contributions
from .volumes import hypervolume as hypervolume
from .volumes import least_contributor as least_contributor
from .volumes import reference_point as reference_point

__version__: str
__all__: list[str]
_imported_at: float
