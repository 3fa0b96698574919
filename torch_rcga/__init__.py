"""Real-coded genetic algorithms in PyTorch: many runs in one batch, each exactly replayable."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from torch_rcga._old_pickles import add_module_stubs as _add_module_stubs
from torch_rcga._version import VERSION as _VERSION

__version__ = _VERSION
_add_module_stubs()

# Names load on first use, so that the command line can print its help without torch.
_MODULES = {
    "_algorithms.ga": ["GA"],
    "_analysis.comparison": ["Comparison", "compare"],
    "_analysis.front": ["Front"],
    "_analysis.plots": ["plot_convergence", "plot_spread"],
    "_analysis.result": ["Result"],
    "_core.context": ["Context"],
    "_engine.ask_tell": ["AskTell"],
    "_engine.watchers.callback": ["Snapshot"],
    "_engine.minimize": ["maximize", "minimize"],
    "_engine.pareto": ["pareto"],
    "_networks.module_problem": ["ModuleProblem"],
    "_networks.policy_problem": ["PolicyProblem"],
    "_operators.abx": ["ABX"],
    "_operators.baseline_crossovers": ["BLX", "SBX", "UNDX", "UNDXBXover"],
    "_operators.baseline_mutations": ["NonUniformMutation", "PolynomialMutation"],
    "_operators.differential": ["AdaptiveMix"],
    "_operators.protocols": ["stays_in_bounds"],
    "_operators.selection": ["GeometricRanking", "Tournament"],
    "_operators.wavelet": ["WaveletMutation"],
    "_space.variables": ["Choice", "Integer", "Real"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = sorted(_HOMES)

if _TYPE_CHECKING:
    from torch_rcga._algorithms.ga import GA as GA
    from torch_rcga._analysis.comparison import Comparison as Comparison
    from torch_rcga._analysis.comparison import compare as compare
    from torch_rcga._analysis.front import Front as Front
    from torch_rcga._analysis.plots import plot_convergence as plot_convergence
    from torch_rcga._analysis.plots import plot_spread as plot_spread
    from torch_rcga._analysis.result import Result as Result
    from torch_rcga._core.context import Context as Context
    from torch_rcga._engine.ask_tell import AskTell as AskTell
    from torch_rcga._engine.minimize import maximize as maximize
    from torch_rcga._engine.minimize import minimize as minimize
    from torch_rcga._engine.pareto import pareto as pareto
    from torch_rcga._engine.watchers.callback import Snapshot as Snapshot
    from torch_rcga._networks.module_problem import ModuleProblem as ModuleProblem
    from torch_rcga._networks.policy_problem import PolicyProblem as PolicyProblem
    from torch_rcga._operators.abx import ABX as ABX
    from torch_rcga._operators.baseline_crossovers import BLX as BLX
    from torch_rcga._operators.baseline_crossovers import SBX as SBX
    from torch_rcga._operators.baseline_crossovers import UNDX as UNDX
    from torch_rcga._operators.baseline_crossovers import UNDXBXover as UNDXBXover
    from torch_rcga._operators.baseline_mutations import NonUniformMutation as NonUniformMutation
    from torch_rcga._operators.baseline_mutations import PolynomialMutation as PolynomialMutation
    from torch_rcga._operators.differential import AdaptiveMix as AdaptiveMix
    from torch_rcga._operators.protocols import stays_in_bounds as stays_in_bounds
    from torch_rcga._operators.selection import GeometricRanking as GeometricRanking
    from torch_rcga._operators.selection import Tournament as Tournament
    from torch_rcga._operators.wavelet import WaveletMutation as WaveletMutation
    from torch_rcga._space.variables import Choice as Choice
    from torch_rcga._space.variables import Integer as Integer
    from torch_rcga._space.variables import Real as Real
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
