"""Newton steps on the KKT equations, with the active set read off the subproblem."""

import math
from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import count, islice

import numpy as np

from ..errors import EqrefError
from ..model.model import Point
from ..numerics.affine import Affine, Step
from ..numerics.linalg import Array, Matrix, inverse_row_norms
from ..record import Iterate
from .trial import RUN_OFF, Judge, Trial, choose_weights

STEP_SIZES = 1.0, 0.5, 0.25  # shorter steps serve when the first tangents promise too much room
SLOW = 0.6  # a step should cut the residual by more: far from a ball, it halves it
MOST_SLOW_STEPS = 5  # they are usual at first, but more mean that the active set keeps changing
MOST_STEPS = 1000  # any finite limit leaves the last word to a method with a proof
GUESSES = 3  # of the active set for one step; a path is the better use of more
AGED = 10  # the weights are renewed when one of them is off by this factor
FAST = 0.2  # after a cut like this the matrix changes little more, and they need no look
SMALLEST = 1e-3  # units; a solution that is small in every entry is sought to as many more digits
LONGEST = 100  # times d, unless the box allows more: a singular matrix must not send x far off


def newton(judge: Judge, trial: Trial, kind: str) -> Generator[Iterate, None, Trial]:
    """Yield the trial, and Newton steps from it for as long as they cut the residual fast.

    Returns the last trial.
    """
    box, t, cut, slow_steps = judge.model.box, float(kind != "start"), 1.0, 0
    for steps in count():
        if np.abs(trial.point.x).max() > judge.horizon:
            yield trial.as_iterate(t, kind)
            raise EqrefError(RUN_OFF, "diverged")
        x, (trial, step) = trial.point.x, _newton_step(judge, trial, cut)
        error, move = math.inf, None
        if step is not None:  # a small residual can hide a large error, which the step estimates
            unit = np.clip(np.abs(x).max(), SMALLEST * box.unit(x), box.unit(x))
            error = float(np.max(np.maximum(np.abs(step), np.abs(trial.at.d)) / unit))
            if error > judge.tol and slow_steps < MOST_SLOW_STEPS and steps < MOST_STEPS:
                move = _search(judge, trial, step)
        iterate = trial.as_iterate(t, kind, error)
        # A step no longer than those of differences may fail through noise alone, so x is checked.
        if not move and error <= max(judge.tol, box.precision.step):
            iterate = judge.certified(trial, iterate) or iterate._replace(error=math.inf)
        yield iterate
        if not move:
            break
        cut = move[0].residual / trial.residual
        slow_steps += cut > SLOW
        (trial, t), kind = move, "newton"
    return trial


def steps_into_d(
    judge: Judge, point: Point, matrix: Matrix, guess: Step, unit: Array, factor: Array
) -> Iterator[Step]:
    """Newton steps with the constraints that are active in the guess held as equations.

    Each step corrects the guess, and only those that end in D are yielded. ``unit`` and
    ``factor`` scale the variables and the rows.
    """
    linearised = Affine(matrix, point.force, point.region)
    for step in islice(linearised.improvements(guess, unit, factor), GUESSES):
        judge.work.nlin += 1
        end = judge.model.box.clip(point.x + step.d)
        if judge.is_in_d(end):
            yield Step(end - point.x, step.of_rows, step.of_bounds)


def _newton_step(judge: Judge, trial: Trial, last_cut: float) -> tuple[Trial, Array | None]:
    """The trial, with new weights if the old ones have aged, and the step if there is one."""
    point = trial.point
    with suppress(EqrefError):
        matrix = judge.matrix(point, trial.at.qp.of_rows)
        if last_cut > FAST:
            weights = choose_weights(judge.model, point, matrix)
            if np.abs(np.log(weights / trial.weights)).max() > math.log(AGED):
                trial = judge.trial(point, weights)
        unit = trial.weights**-0.5
        factor = inverse_row_norms(point.region.rows, unit)
        for step in steps_into_d(judge, point, matrix, trial.at.qp, unit, factor):
            return trial, step.d
    return trial, None


def _search(judge: Judge, trial: Trial, step: Array) -> tuple[Trial, float] | None:
    box, x = judge.model.box, trial.point.x
    radius = np.maximum(box.reach(x), LONGEST * np.abs(trial.at.d))
    step = step / max(1.0, np.abs(step / radius).max())
    for t in STEP_SIZES:
        if new := judge.better(box.clip(x + t * step), trial):
            return new, t
    return None
