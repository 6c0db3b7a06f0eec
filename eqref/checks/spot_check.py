"""Three ways in which a point can meet the KKT conditions and be no solution."""

import numpy as np

from ..errors import EqrefError, show
from ..model.model import Model, Point
from ..numerics.linalg import TINY, Array, moved

# How far off each sample lies, in units, and whether along one axis, where a saddle cannot hide.
SAMPLES = (0.01, False), (0.1, False), (1.0, False), (1.0, True), (1.0, True), (10.0, False)

UNDERFLOW = "F is zero here only because it underflows, so there may be no solution."
NOT_CONVEX = (
    "{} lies below its tangent at y = {}: it is not convex, or its derivative is wrong, so the KKT "
    "conditions prove nothing."
)
DROWNED = (
    "The round-off in the values of {} hides their slope. Take any large constant out of them, or "
    "pass {}."
)


def spot_check(model: Model, point: Point, multipliers: Array, allowed: Array, tol: float) -> str:
    """What is wrong, if anything. ``allowed`` is the error that each slope may have.

    A KKT point is a solution because f(x, ·) and c lie above their tangents, so that is sampled.
    """
    (x, force, c, region), box = point, model.box
    if (allowed < TINY).any() and _underflows(model, x):
        return UNDERFLOW
    weights = multipliers[: c.size]
    if model.is_linear_in_y and not weights.any():
        return ""
    rng, pull, unit = np.random.default_rng(0), weights @ region.rows[: c.size], box.unit(x)
    f, digits = model.f_at(x), box.precision.smooth  # that a slope by differences is sure to have
    slack = allowed + model.error_of_F(x) + digits * (np.abs(force) + np.abs(pull))
    at_x, variation = 0.0 if model.is_linear_in_y else f(x), 0.0
    for reach, along_an_axis in SAMPLES:
        y = box.sample(rng, x, reach)
        if along_an_axis:
            j = int(rng.integers(x.size))
            y = moved(x, j, y[j])
        d = y - x
        try:
            of_f = 0.0 if model.is_linear_in_y else f(y) - at_x - force @ d
            of_c = weights @ (model.C.c(y) - c) - pull @ d
        except EqrefError:
            continue
        if of_f + of_c < -slack @ (np.abs(d) + unit):
            return NOT_CONVEX.format("f(x, ·)" if of_f < of_c else "A binding constraint", show(y))
        variation = max(variation, abs(of_f) + np.abs(force) @ np.abs(d))
    blur = np.mean(model.error_of_F(x, box.precision.step * unit) * unit)
    # At a mixed equilibrium f(x, ·) is flat, and only the change of F gives the blur a scale.
    is_drowned = variation > 0 and blur > tol * variation + np.mean(allowed * unit)
    return DROWNED.format(*model.lacks) if is_drowned else ""


def _underflows(model: Model, x: Array) -> bool:
    """As exp(-x) does far out, where it looks perfectly flat."""
    signals = []
    with np.errstate(under="call", call=lambda kind, _: signals.append(kind)):
        model.F(x) if model.is_linear_in_y else model.f(x, x.copy())
    return bool(signals)
