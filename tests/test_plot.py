"""The pictures show the right data."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import eqref
from eqref import plot
from eqref.examples import harker, hs43, shifted_example


def corners(ax, label):
    (patch,) = (patch for patch in ax.patches if patch.get_label() == label)
    return set(map(tuple, patch.get_xy().round(9).tolist()))


def test_region_draws_the_polygons():
    _, ax = plt.subplots()
    assert plot.region(shifted_example(), [1, 1], ax=ax) is ax
    assert corners(ax, "$P(x)$") == {(-1, -1), (1, -1), (1, 0.5), (0.5, 1), (-1, 1)}
    assert corners(plot.region(harker()), "$D$") == {(0, 0), (10, 0), (10, 5), (5, 10), (0, 10)}


@pytest.mark.parametrize("radius", [2, 30])
def test_a_circle_is_round_whatever_its_size(radius):
    disc = eqref.variational_inequality(
        lambda x: x, 2, bounds=(-50, 50), constraints=[lambda x: x @ x - radius**2]
    )
    (edge,) = plot.region(disc).collections[-1].get_paths()
    middles = (edge.vertices[1:] + edge.vertices[:-1]) / 2
    assert_allclose(np.linalg.norm([*edge.vertices, *middles], axis=1), radius, rtol=3e-3)


def test_the_colour_bar_has_round_ticks():
    bar = plot.landscape(shifted_example(), points=9).collections[0].colorbar
    shown = [tick for tick in bar.get_ticks() if bar.vmin <= tick <= bar.vmax]
    assert shown == pytest.approx([-1, -0.5, 0, 0.2, 1, *range(2, 15, 2)])


def test_landscape_reaches_below_zero_only_without_enough_penalty():
    def least(**options):
        return plot.landscape(shifted_example(), points=9, **options).collections[0].levels[0]

    assert least() == pytest.approx(-1.025)  # φ at the corner (1, 1)
    assert least(epsilon=0.1) == 0


def test_paths_and_history_plot_the_run_in_its_colour():
    result = eqref.algorithm2(shifted_example(), [0, 0])
    line = plot.paths(result, lw=3).lines[0]
    assert_allclose(line.get_xydata(), result.history.x)
    assert line.get_color() == plot.COLORS["algorithm2"]
    errors = plot.history(result, quantity="error", solution=[0.6, 0.8]).lines[0].get_ydata()
    assert errors[0] == pytest.approx(1) and errors[-1] < 1e-5


def test_slider_holds_its_frames():
    markup = plot.slider(
        lambda k: plt.subplots()[1], [1, 2], label="k < {}", alt="axes"
    )._repr_html_()
    assert markup.count("data:image") == 2 and "k &lt; 2" in markup and not plt.get_fignums()
    assert markup.count("<img") == 1  # all that a viewer shows which does not trust the notebook


def test_what_cannot_be_drawn():
    with pytest.raises(ValueError, match="two variables"):
        plot.region(hs43())
    unbounded = eqref.variational_inequality(np.sin, 2)
    with pytest.raises(ValueError, match="limits"):
        plot.region(unbounded)
    assert plot.region(unbounded, limits=((0, 1), (2, 3))).get_ylim() == pytest.approx((1.96, 3.04))


def test_a_method_of_ones_own_against_work():
    iterates, result = [[1, 0], [0.1, 0], [0, 0.01]], eqref.algorithm2(shifted_example(), maxiter=3)
    assert_allclose(plot.paths(iterates).lines[0].get_xydata(), iterates)
    own = plot.history(iterates, quantity="error", solution=[0, 0], against=[0, 2, 4]).lines[0]
    assert_allclose(own.get_xydata(), [[0, 1], [2, 0.1], [4, 0.01]])
    assert plot.history(result, against="work").lines[0].get_xdata()[-1] == result.nsub
    with pytest.raises(ValueError, match='quantity="error"'):
        plot.history(iterates)
    with pytest.raises(TypeError, match="argument of its own"):
        plot.history([result, result])
