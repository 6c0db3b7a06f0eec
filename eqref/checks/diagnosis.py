"""What in the user's model may have made a run fail. Each function says so, or returns ""."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from ..errors import OFF_DOMAIN, show
from ..model.model import Game, Model
from ..numerics.curvature import uneven
from ..numerics.differences import find_jump
from ..numerics.linalg import Array

RADIUS = 0.01  # in units, of the segment through the last point on which a kink is sought
VISIBLE = 1e-3  # beside the values on that segment; a smaller jump may be the error of differences
# In units: a change within so short a way is a jump. Differences smear one over the longer way.
SHORTEST, SHORTEST_BY_DIFFERENCES = 1e-12, 1e-7
CHORDS = 40  # on which a cost must be concave; a saddle curves upward on one in ten or more


def kink(model: Model, points: Sequence[Array]) -> str:
    """A derivative that jumps on the way through these points, or at the last one."""
    box, last = model.box, points[-1]
    across = RADIUS * box.unit(last) * uneven(last.size) * np.resize([1, -1], last.size)
    ends = box.clip(last - across), box.clip(last + across / 2)
    derivatives = [(model.lacks[0], model.F, not model.differenced)]
    derivatives += [(c.name, c.jacobian, bool(c.jac)) for c in model.C.curved]
    for name, derivative, is_given in derivatives:
        shortest = max(SHORTEST if is_given else SHORTEST_BY_DIFFERENCES, 100 * box.precision.noise)
        for a, b in [*pairwise(points), ends]:
            # A logarithm beside its bound looks like a jump, so a variable stays away from it.
            room = np.minimum(np.minimum(a, b) - box.lower, box.upper - np.maximum(a, b))
            b = np.where(np.abs(b - a) <= room, b, a)
            with suppress(*OFF_DOMAIN):
                size = max(abs(derivative(z)).max() for z in (a, b, ends[0]))
                least = VISIBLE * size + 10 * model.error_of_F(a, shortest * box.unit(a)).max()
                where = find_jump(derivative, a, b, shortest * box.unit(a), least)
                if where is not None:
                    return f"The derivative of {name} jumps near {show(where)}: there is a kink"
    return ""


@np.errstate(all="ignore")
def concave_cost(model: Model, x: Array) -> str:
    """A cost that lies above its chords around x and the start, as a profit with no minus does."""
    if not isinstance(model, Game):
        return ""
    box, rng, players = model.box, np.random.default_rng(0), range(len(model.blocks))
    centres, heights = (box.inside(x, box.unit(x) / 2), box.start()), []
    for x in centres * (CHORDS // 2):
        a, b = box.sample(rng, x, 0.4), box.sample(rng, x, 0.4)
        with suppress(*OFF_DOMAIN):
            values = np.array([[model.cost(i, x, y) for i in players] for y in (a, (a + b) / 2, b)])
            heights.append([-1, 2, -1] @ values - box.precision.smooth * np.abs(values).max(0))
    for i in np.flatnonzero(np.min(heights, axis=0) > 0).tolist() if heights else ():
        if model.lacks[0] == "L":
            return "L is minimised over u and maximised over v, but curves the other way in one."
        return (
            f"{model.name_of_cost(i)} is concave in its own variables: costs are minimised, so "
            "give a profit or a utility a minus sign."
        )
    return ""


def not_monotone(model: Model, points: Sequence[Array]) -> str:
    """Two of these points, one after the other, between which F turns against the way."""
    with suppress(*OFF_DOMAIN):
        for (a, at_a), (b, at_b) in pairwise((x, model.F(x)) for x in points):
            error = model.error_of_F(a) + model.error_of_F(b)
            error += model.box.precision.smooth * (np.abs(at_a) + np.abs(at_b))
            if (at_b - at_a) @ (b - a) < -error @ np.abs(b - a):
                return f"F is not monotone between {show(a)} and {show(b)}, so try another start."
    return ""
