"""Two ways in which a point can meet the KKT conditions and be no solution."""

import numpy as np

from ..errors import EqrefError, show
from ..model.model import Model, Point
from ..numerics.linalg import TINY, Array, moved

# How far off each sample lies, in units, and whether along one axis, where a saddle cannot hide.
SAMPLES = (0.01, False), (0.1, False), (1.0, False), (1.0, True), (1.0, True), (10.0, False)


def spot_check(model: Model, point: Point, multipliers: Array, allowed: Array) -> str:
    """What is wrong, if anything. ``allowed`` is the error that each slope may have."""
    if (allowed < TINY).any() and _underflows(model, point.x):
        return "F is zero here only because it underflows, so there may be no solution."
    return _convexity_fault(model, point, multipliers, allowed)


def _underflows(model: Model, x: Array) -> bool:
    """As exp(-x) does far out, where it looks perfectly flat."""
    signals = []
    with np.errstate(under="call", call=lambda kind, _: signals.append(kind)):
        model.F(x) if model.is_affine else model.f(x, x)
    return bool(signals)


def _convexity_fault(model: Model, point: Point, multipliers: Array, allowed: Array) -> str:
    """A KKT point is a solution because f(x, ·) and c lie above their tangents: sample that."""
    (x, force, c, region), box = point, model.box
    weights = multipliers[: c.size]
    if model.is_affine and not weights.any():
        return ""
    rng, pull, f = np.random.default_rng(0), weights @ region.rows[: c.size], model.f_at(x)
    at_x = 0.0 if model.is_affine else f(x)
    allowed = allowed + box.precision.probe**2 * 100 * np.abs(force)  # for slopes by differences
    for reach, along_an_axis in SAMPLES:
        y = box.sample(rng, x, reach)
        if along_an_axis:
            j = int(rng.integers(x.size))
            y = moved(x, j, y[j])
        d = y - x
        try:
            of_f = 0.0 if model.is_affine else f(y) - at_x - force @ d
            of_c = weights @ (model.C.c(y) - c) - pull @ d
        except EqrefError:
            continue
        if of_f + of_c < -allowed @ (np.abs(d) + box.unit(x)):
            culprit = "f(x, ·)" if of_f < of_c else "A binding constraint"
            return (
                f"{culprit} lies below its tangent at y = {show(y)}: it is not convex, or its "
                "derivative is wrong, so the KKT conditions prove nothing."
            )
    return ""
