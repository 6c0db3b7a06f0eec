"""Equilibrium problems with nonlinear constraints, after Bigi and Passacantando.

The public interface is the names in ``__all__``, with ``eqref.examples`` and ``eqref.plot``.
"""

import importlib
from types import ModuleType

from . import examples
from .certificate import Certificate
from .checks.assumptions import Assumptions, Check, check_assumptions
from .checks.certify import certify
from .errors import EqrefError
from .model.forms import (
    convex_program,
    fixed_point,
    nash_game,
    saddle_point,
    variational_inequality,
)
from .model.problem import Problem, project
from .paper.classical import classical_gap
from .paper.gap import MultiplierCheck, gap, multiplier_check, penalized_gap
from .paper.methods import algorithm1, algorithm2, null_step_method
from .paper.subproblem import Gap
from .result import History, Result
from .solver.contraction import projection_contraction
from .solver.sensitivity import Sensitivity, sensitivity
from .solver.solve import solve

__version__ = "0.3.0"

__all__ = [
    "Assumptions", "Certificate", "Check", "EqrefError", "Gap", "History", "MultiplierCheck",
    "Problem", "Result", "Sensitivity", "algorithm1", "algorithm2", "certify", "check_assumptions",
    "classical_gap", "convex_program", "examples", "fixed_point", "gap", "multiplier_check",
    "nash_game", "null_step_method", "penalized_gap", "project", "projection_contraction",
    "saddle_point", "sensitivity", "solve", "variational_inequality",
]  # fmt: skip


def __getattr__(name: str) -> ModuleType:
    if name == "plot":  # on first use, since matplotlib is slow to import
        return importlib.import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
