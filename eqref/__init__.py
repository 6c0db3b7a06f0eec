"""Equilibrium problems with nonlinear constraints, after Bigi and Passacantando.

The public interface is the names in ``__all__``, with ``eqref.examples`` and ``eqref.plot``.
"""

import importlib
from types import ModuleType

from . import examples
from .assumptions import Assumptions, Check, check_assumptions
from .certificate import Certificate, certify
from .classical import classical_gap
from .descent import algorithm1, algorithm2, null_step_method
from .inputs import EqrefError
from .merit import Gap, MultiplierCheck, gap, multiplier_check, penalized_gap
from .models import convex_program, fixed_point, nash_game, saddle_point, variational_inequality
from .problem import Problem
from .qp import project
from .result import History, Result
from .solver import solve

__version__ = "0.1.0"

__all__ = [
    "Assumptions", "Certificate", "Check", "EqrefError", "Gap", "History", "MultiplierCheck",
    "Problem", "Result", "algorithm1", "algorithm2", "certify", "check_assumptions",
    "classical_gap", "convex_program", "examples", "fixed_point", "gap", "multiplier_check",
    "nash_game", "null_step_method", "penalized_gap", "project", "saddle_point", "solve",
    "variational_inequality",
]  # fmt: skip


def __getattr__(name: str) -> ModuleType:
    if name == "plot":  # on first use, since matplotlib is slow to import
        return importlib.import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
