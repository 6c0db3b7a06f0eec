"""Pictures of a problem or a run, drawn on the Matplotlib axes ``ax`` or in a new figure.

Each method has one colour, ``COLORS[result.method]``. The book's style is ``"eqref.book"``.
"""

import base64
import html
import io
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.colors import TwoSlopeNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from .errors import EqrefError
from .model.problem import Problem
from .numerics.linalg import Array, dense
from .numerics.sets import Polyhedron
from .paper.gap import gap
from .result import Result

__all__ = ["COLORS", "history", "landscape", "paths", "region", "slider"]

_METHODS = {
    "algorithm1": ("Algorithm 1", "#E69F00", "--"),
    "algorithm2": ("Algorithm 2", "#0072B2", "-"),
    "null_step_method": ("null steps (reconstructed)", "#D55E00", "-."),
    "solve": ("solve", "#009E73", "-"),
    "projection_contraction": ("Projection and contraction", "#CC79A7", "-"),
    "extragradient": ("Extragradient", "#222222", ":"),
}
COLORS = {method: color for method, (_, color, _) in _METHODS.items()}
_QUANTITIES = {
    "residual": r"residual $\|d\|$",
    "error": r"$\|x - x^*\|$",
    "alpha": r"$\alpha$",
    "epsilon": r"$\varepsilon$",
    "psi": r"$\psi$",
    "step": "step size $t$",
}


def region(
    problem: Problem,
    x: ArrayLike | None = None,
    *,
    limits: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the polyhedron D of the linear constraints, and the feasible set C, in two variables.

    Given ``x``, also draw the polygon P(x), where the constraints linearised at ``x`` hold.
    ``limits`` is ((left, right), (bottom, top)). It is needed only where a bound is missing.

    >>> ax = eqref.plot.region(eqref.examples.example_2_1(), [0.9, 0.6])
    >>> ax.get_legend_handles_labels()[1]
    ['$D$', '$C$', '$P(x)$', '$x$']

    Returns
    -------
    Axes
    """
    (ax, window), C = _plane(problem, limits, ax), problem.model.C
    wide = problem.model.box.clip(2 * window - window[::-1])  # keeps false edges out of sight
    ax.add_patch(Polygon(_vertices(C.D, wide), fill=False, ec="0.4", label="$D$"))
    u, v, c = _constraint(problem, window)
    inside = Polygon(_vertices(C.D, window), transform=ax.transData)
    if c.min() < 0:
        ax.contourf(u, v, c, [c.min(), 0], colors=["0.86"], zorder=0).set_clip_path(inside)
    if c.min() < 0 < c.max():
        ax.contour(u, v, c, [0], colors="0.3", linewidths=1).set_clip_path(inside)
    ax.fill([], [], fc="0.86", ec="0.3", label="$C$")
    if x is not None:
        x = C.point(x)
        corners = _vertices(C.linearize(x)[1].seen_from(-x), wide)
        ax.add_patch(Polygon(corners, fc="#56B4E933", ec="#3a93c9", lw=1.5, label="$P(x)$"))
        ax.plot(*x, "o", color="black", label="$x$", zorder=5)
    return ax


def paths(*results: Result | ArrayLike, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw runs in the plane, each a `Result` or an array of iterates, with ``Axes.plot``'s style.

    Returns
    -------
    Axes
    """
    ax = ax or plt.subplots()[1]
    for result in results:
        if (x := _iterates(result)).shape[1] != 2:
            raise ValueError(f"paths needs two variables; got n = {x.shape[1]}")
        (line,) = ax.plot(*x.T, **_style(result, {"marker": ".", "ms": 5} | style))
        ax.plot(*x[0], "o", color=line.get_color(), mfc="white")
    ax.set(xlabel="$x_1$", ylabel="$x_2$")
    return ax


def landscape(
    problem: Problem,
    *,
    alpha: float = 1.0,
    epsilon: float | None = None,
    p: float = 2,
    points: int = 61,
    limits: ArrayLike | None = None,
    colorbar: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw the contours of the `gap` function, or of `penalized_gap` if ``epsilon`` is given.

    Positive values are purple, negative ones orange, and the edge of the feasible set is black.
    The grid has ``points`` a side, each of which costs a subproblem. ``limits`` is as in `region`.

    Returns
    -------
    Axes
    """
    ax, window = _plane(problem, limits, ax)

    def merit(x: Array) -> float:
        at = gap(problem, x, alpha=alpha)
        return at.value if epsilon is None else at.penalized(epsilon, p)

    u, v, values = _on_grid(merit, window, points)
    values[np.abs(values) < 1e-12 * np.abs(values).max()] = 0
    low, high = min(values.min(), 0), max(values.max(), 1e-12)
    up, down = (MaxNLocator(n, steps=[1, 2, 5, 10]).tick_values for n in (9, 3))
    ticks = np.array([*down(low or -1, 0), *up(0, high), *up(0, high)[1] * np.array([0.1, 0.5])])
    levels = np.unique(ticks.clip(low, high))
    norm = TwoSlopeNorm(0, 1.3 * low or -1, 1.1 * high)
    filled = ax.contourf(u, v, values, levels, cmap="PuOr", norm=norm)
    ax.contour(filled, colors="0.5", linewidths=0.3)
    u, v, c = _constraint(problem, window)
    if c.min() < 0 < c.max():
        ax.contour(u, v, c, [0], colors="black", linewidths=1)
    if colorbar:
        label = r"$\varphi_\alpha$" if epsilon is None else r"$\psi$"
        ax.figure.colorbar(
            filled, ax=ax, label=label, ticks=np.unique(ticks), format="%g", shrink=0.8
        )
    return ax


def history(
    *results: Result | ArrayLike,
    quantity: str = "residual",
    solution: ArrayLike | None = None,
    against: str | ArrayLike = "iteration",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """Plot one quantity along runs, on a logarithmic scale that omits values <= 0.

    ``quantity`` is "residual", "psi", "alpha", "epsilon" or "step", as in `History`, or "error",
    the distance from ``solution``. ``against`` is "iteration", or "work" for the subproblems and
    Newton systems solved. ``style`` goes to ``Axes.plot``. A run may also be an array of iterates,
    with ``quantity="error"``, and ``against`` may be an array of the work done up to each row.

    >>> result = eqref.algorithm2(eqref.examples.example_2_1(), [1, 0.5])
    >>> eqref.plot.history(result, quantity="error", solution=[0, 0]).get_xlabel()
    'iteration $k$'

    Returns
    -------
    Axes
    """
    if quantity not in _QUANTITIES:
        raise ValueError(f"quantity must be one of {', '.join(_QUANTITIES)}; got {quantity!r}")
    if quantity == "error" and solution is None:
        raise ValueError('quantity="error" needs the solution')
    curves = [_curve(result, quantity, solution, against) for result in results]
    ax = ax or plt.subplots()[1]
    style = {"drawstyle": "steps-post"} | style if quantity in ("alpha", "epsilon") else style
    for result, (k, values) in zip(results, curves):
        ax.plot(k, np.where(values > 0, values, np.nan), **_style(result, style))
    xlabel = "iteration $k$" if str(against) == "iteration" else "work"
    ax.set(xlabel=xlabel, ylabel=_QUANTITIES[quantity], yscale="log")
    if ax.get_xscale() == "linear":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return ax


def _curve(result: Any, quantity: str, solution: Any, against: Any) -> tuple[Array, Array]:
    x, past = _iterates(result), result.history if isinstance(result, Result) else None
    count = len(x) if past is None else len(past)
    named = {"iteration": np.arange(count)} | ({} if past is None else {"work": past.work})
    if isinstance(against, str) and against not in named:
        raise ValueError('against must be "iteration", an array, or for a Result "work"')
    axis = np.asarray(named[against] if isinstance(against, str) else against, dtype=float)
    if axis.shape != (count,):
        raise ValueError(f"against needs one entry for each of the {count} rows; got {axis.shape}")
    if quantity == "error":
        return axis if past is None else axis[past.kept], np.linalg.norm(x - solution, axis=1)
    if past is None:
        raise ValueError('an array of iterates can only be drawn with quantity="error"')
    return axis, getattr(past, quantity)


def _iterates(result: Result | ArrayLike) -> Array:
    with suppress(TypeError, ValueError):
        x = np.asarray(result.history.x if isinstance(result, Result) else result, dtype=float)
        if x.ndim == 2:
            return x
    raise TypeError("pass each run as an argument of its own: a Result, or an array of iterates")


def slider(
    draw: Callable[[Any], Any], values: Iterable[Any], *, label: str, alt: str, start: int = 0
) -> "_Slider":
    """Pictures under a slider that works in a notebook and in a static page, with no network.

    ``draw(value)`` makes a new figure and returns it or its axes. ``label`` is a format string
    such as ``"ε = {:.2f}"``, ``alt`` describes the pictures, and ``start`` is the first shown.

    Returns
    -------
    str
        HTML that shows itself at the end of a cell, as a still with a hint until the cell has run.
    """
    frames: list[tuple[str, str] | None] = []
    for value in values:
        figure, image = draw(value).figure, io.BytesIO()
        figure.savefig(image, format="webp", pil_kwargs={"quality": 80})
        plt.close(figure)
        data = base64.b64encode(image.getvalue()).decode()
        frames.append((label.format(value), f"data:image/webp;base64,{data}"))
    # A viewer that strips scripts and styles shows the one frame that is an element, and the hint.
    (text, source), frames[start] = frames[start] or ("", ""), None
    script = (
        "const [text, image] = this.parentNode.lastChild.children;"
        "this.all ??= JSON.parse(this.dataset.frames).map(f => f ?? [text.textContent, image.src]);"
        "[text.textContent, image.src] = this.all[this.value]"
    )
    return _Slider(
        f'<div class="eqref-slider"><input type="range" max="{len(frames) - 1}" value="{start}" '
        f'style="width: min(100%, 28em)" aria-label="{html.escape(alt)}" oninput="{script}" '
        f'data-frames="{html.escape(json.dumps(frames))}"> <small>Run the notebook to move this '
        "slider.</small><style>.eqref-slider > [oninput] + small { display: none }</style>"
        f'<div><div>{html.escape(text)}</div><img style="max-width: 100%" '
        f'alt="{html.escape(alt)}" src="{source}"></div></div>'
    )


class _Slider(str):
    _repr_html_ = str.__str__

    def __repr__(self) -> str:
        return "<slider>"


def _style(result: Result | ArrayLike, style: dict[str, Any]) -> dict[str, Any]:
    own = _METHODS[result.method] if isinstance(result, Result) else ()
    return dict(zip(("label", "color", "linestyle"), own)) | normalize_kwargs(style, Line2D)


def _plane(problem: Problem, limits: ArrayLike | None, ax: Axes | None) -> tuple[Axes, Array]:
    """The axes, and the rectangle to draw as rows (low, high)."""
    if problem.n != 2:
        raise ValueError(f"this picture needs two variables; got n = {problem.n}")
    if limits is not None and np.shape(limits) != (2, 2):
        raise ValueError(f"limits must be ((left, right), (bottom, top)); got {limits!r}")
    box = problem.model.box
    window = np.array([box.lower, box.upper] if limits is None else box.clip(np.transpose(limits)))
    if not (np.isfinite(window).all() and (window[0] < window[1]).all()):
        raise ValueError("pass limits=((left, right), (bottom, top)), finite and within the bounds")
    ax = ax or plt.subplots()[1]
    width = window[1] - window[0]
    xlim, ylim = (window + np.outer([-0.04, 0.04], width)).T
    aspect = "equal" if width.max() < 4 * width.min() else "auto"
    ax.set(xlim=xlim, ylim=ylim, xlabel="$x_1$", ylabel="$x_2$", aspect=aspect)
    return ax, window


def _constraint(problem: Problem, window: Array) -> tuple[Array, ...]:
    """The largest constraint on a grid, which closes in on the feasible set to draw it smooth."""
    for points in 51, 81:
        u, v, c = _on_grid(lambda z: max(problem.model.C.c(z), default=-1), window, points)
        if len(inside := np.argwhere((c < 0).filled(False))):
            i, j = np.clip([inside.min(0) - 4, inside.max(0) + 4], 0, points - 1).T
            window = np.transpose([u[j], v[i]])
    return u, v, c


def _on_grid(fun: Callable[[Array], float], window: Array, points: int) -> tuple[Any, ...]:
    u, v = np.linspace(window[0], window[1], points).T
    values = np.full((points, points), np.nan)
    for i, j in np.ndindex(points, points):
        with suppress(EqrefError):  # leave a hole where the function is undefined
            values[i, j] = fun(np.array([u[j], v[i]]))
    return u, v, np.ma.masked_invalid(values)


def _vertices(polyhedron: Polyhedron, window: Array) -> Array:
    """Cut the rectangle by each half-plane in turn."""
    (left, bottom), (right, top) = window
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    rows = dense(polyhedron.rows)
    for row, limit in zip([*rows, *-rows], [*polyhedron.high, *-polyhedron.low]):
        kept, excess = [], corners @ row - limit
        for a, b, at_a, at_b in zip(corners, np.roll(corners, -1, 0), excess, np.roll(excess, -1)):
            kept += [a] if at_a <= 0 else []
            kept += [a + (b - a) * at_a / (at_a - at_b)] if (at_a <= 0) != (at_b <= 0) else []
        corners = np.reshape(kept, (-1, 2))
    return corners
