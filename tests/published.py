"""The published problems, written out with no derivatives, in any units.

This transcription is independent of eqref.examples, whose docstrings name the sources.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds

import eqref


class Published(NamedTuple):
    kind: str
    functions: list
    constraints: list
    low: object
    high: object
    solution: list
    multipliers: list | None = None
    accuracy: float = 1e-6  # of the published digits

    def build(self, f_scale=1.0, c_scale=1.0, x_scale=1.0):
        """The same problem with f and the first constraint multiplied, and x in other units."""
        n = len(self.solution)
        functions = [lambda x, g=g: f_scale * np.array(g(x / x_scale)) for g in self.functions]
        region = {
            "constraints": [
                lambda x, c=c, k=(1.0 if i else c_scale): k * c(x / x_scale)
                for i, c in enumerate(self.constraints)
            ],
            "bounds": Bounds(np.multiply(self.low, x_scale), np.multiply(self.high, x_scale)),
        }
        if self.kind == "game":
            return eqref.nash_game(functions, [1] * n, **region)
        build = eqref.convex_program if self.kind == "program" else eqref.variational_inequality
        return build(functions[0], n, **region)


def disc(x):
    return x @ x - 1


def fukushima(x):
    a, b, c = x
    return [
        2 * a + 0.2 * a**3 - 0.5 * b + 0.1 * c - 4,
        -0.5 * a + b + 0.1 * b**3 + 0.5,
        0.5 * a - 0.2 * b + 2 * c - 0.5,
    ]


def kojima_shindo(x):
    a, b, c, d = x
    return [
        3 * a**2 + 2 * a * b + 2 * b**2 + c + 3 * d - 6,
        2 * a**2 + a + b**2 + 10 * c + 2 * d - 2,
        3 * a**2 + a * b + 2 * b**2 + 2 * c + 9 * d - 9,
        a**2 + 3 * b**2 + 2 * c + 3 * d - 3,
    ]


def river(i, a, b):
    return lambda x: (a + b * x[i] - 3 + 0.01 * x.sum()) * x[i]


def firm(i, c, b):
    return lambda x: (
        c * x[i]
        + b / (b + 1) * 5 ** (-1 / b) * x[i] ** (1 + 1 / b)
        - x[i] * (5000 / x.sum()) ** (1 / 1.1)
    )


def five_firms(cap, solution):
    costs = [firm(i, 10 - 2 * i, 1.2 - 0.1 * i) for i in range(5)]
    return Published("game", costs, [lambda x: x.sum() - cap], 1, cap, solution, None, 2e-4)


# fmt: off
PUBLISHED = {
    "Example 2.1": Published(
        "vi", [lambda x: [x[0] + x[1], x[1] - x[0]]], [disc], -1, 1, [0, 0], [0]),
    "Shifted example": Published(
        "vi", [lambda x: [x[0] + x[1] - 3.8, x[1] - x[0] - 3.4]], [disc], -1, 1, [0.6, 0.8], [2]),
    "Rotation": Published(
        "vi", [lambda x: [x[1] - 0.2, 0.3 - x[0]]], [disc], -1, 1, [0.3, 0.2], [0]),
    "Fukushima": Published(
        "vi", [fukushima], [lambda x: x**2 @ [1, 0.4, 0.6] - 1], -2, 2, [1, 0, 0], [0.9]),
    "HS43": Published(
        "program", [lambda x: x**2 @ [1, 1, 2, 1] + x @ [-5, -5, -21, 7]],
        [lambda x: x @ x + x[0] - x[1] + x[2] - x[3] - 8,
         lambda x: x**2 @ [1, 2, 1, 2] - x[0] - x[3] - 10,
         lambda x: x**2 @ [2, 1, 1, 0] + 2 * x[0] - x[1] - x[3] - 5],
        -4, 4, [0, 1, 2, -1], [1, 0, 2]),
    "HS65": Published(
        "program", [lambda x: (x[0] - x[1]) ** 2 + (x[0] + x[1] - 10) ** 2 / 9 + (x[2] - 5) ** 2],
        [lambda x: x @ x - 48], [-4.5, -4.5, -5], [4.5, 4.5, 5], [3.650462, 3.650462, 4.620417]),
    "HS10": Published(
        "program", [lambda x: x[0] - x[1]],
        [lambda x: 3 * x[0] ** 2 - 2 * x[0] * x[1] + x[1] ** 2 - 1], -10, 10, [0, 1], [0.5]),
    "River basin": Published(
        "game", [river(0, 0.10, 0.01), river(1, 0.12, 0.05), river(2, 0.15, 0.01)],
        [lambda x: x * [0.5, 0.25, 0.75] @ [6.5, 5, 5.5] - 100,
         lambda x: x * [0.5, 0.25, 0.75] @ [4.583, 6.25, 3.75] - 100],
        0, 100, [21.1448, 16.0279, 2.7260], [0.574, 0], 1e-4),
    "Five firms, cap 75": five_firms(75, [10.4040, 13.0358, 15.4074, 17.3816, 18.7713]),
    "Five firms, cap 200": five_firms(200, [35.7853, 40.7490, 42.8025, 41.9664, 38.6968]),
    "Harker": Published(
        "game", [lambda x: x[0] ** 2 + 8 / 3 * x[0] * x[1] - 34 * x[0],
                 lambda x: x[1] ** 2 + 5 / 4 * x[0] * x[1] - 24.25 * x[1]],
        [lambda x: x.sum() - 15], 0, 10, [5, 9], [0]),
}
# fmt: on
KOJIMA_SHINDO = Published("vi", [kojima_shindo], [], 0, 10, [1, 0, 3, 0])
KOJIMA_SHINDO_SOLUTIONS = np.array([[1, 0, 3, 0], [6**0.5 / 2, 0, 0, 0.5]])
