"""The live figure, chapters/_static/live*.js: its numbers are eqref's, and its controls work."""

import itertools

import numpy as np
import pytest
from sources import ROOT

import eqref

LAPTOP, PHONE = {"width": 1280, "height": 900}, {"width": 360, "height": 800}
PROBLEMS = {"example": eqref.examples.example_2_1(), "shifted": eqref.examples.shifted_example()}
RINK = PROBLEMS["shifted"]
METHODS = "algorithm1", "algorithm2", "null_step_method"
PAGES = {
    "method": "the-whole-method",
    "gap": "gap-functions",
    "penalty": "exact-penalty",
    "descent": "descent-and-multipliers",
    "compare": "example-2-1",
}


def reference(problem, method, x, alpha, maxiter):
    """eqref's run, as the columns that the script computes."""
    run = getattr(eqref, method)(PROBLEMS[problem], x, alpha=alpha, tol=1e-6, maxiter=maxiter)
    past = run.history
    return {
        "x": past.x,
        "alpha": past.alpha,
        "epsilon": past.epsilon,
        "error": np.linalg.norm(past.x - PROBLEMS[problem].solution, axis=1),
        "work": np.cumsum(1 - np.log2(np.where(past.step > 0, past.step, 1))),
    }


def facts(x, alpha, epsilon):
    """On the rink: ψ, the margin by which the multiplier check passes, and the slope along d."""
    at = eqref.gap(RINK, x, alpha=alpha)
    d, multiplier = at.d, at.multipliers[0]
    # Differentiate the subproblem's Lagrangian in x, which the script does not do.
    slope = RINK.F(at.x) @ d + (alpha - 1 - 2 * multiplier) * (d @ d)
    slope += 2 * (at.x @ d) / epsilon * (at.violation() > 0)
    return at.penalized(epsilon), 1 / epsilon - at.dual_norm(), slope


# The numbers.


@pytest.fixture(scope="module")
def script(browser):
    page = browser.new_page()
    page.add_script_tag(path=ROOT / "chapters/_static/live-math.js")
    yield page
    page.close()


@pytest.mark.parametrize("problem", PROBLEMS)
def test_live_subproblem_agrees_with_eqref(script, problem):
    rng = np.random.default_rng(0)
    points = [*rng.uniform(-1, 1, (300, 2)).tolist(), *itertools.product([-1, 0, 0.5, 1], repeat=2)]
    states = [
        {"problem": problem, "x": list(x), "alpha": 2 ** rng.uniform(-6, 4), "epsilon": 0.6}
        for x in points
    ]
    answers = script.evaluate("all => all.map(s => liveMath.gap(s, s.x))", states)
    polygons = script.evaluate("all => all.map(s => liveMath.polygon(s.x))", states)
    for x, state, answer, corners in zip(points, states, answers, polygons):
        at = eqref.gap(PROBLEMS[problem], x, alpha=state["alpha"])
        expected = [*at.y, at.value, at.penalized(0.6)]
        assert [*answer["y"], answer["phi"], answer["psi"]] == pytest.approx(expected, abs=1e-9)
        if not (np.abs(at.y) > 1 - 1e-9).all() and 0 not in x:  # else λ need not be unique
            assert answer["lambda"] == pytest.approx(at.multipliers[0], abs=1e-8)
            assert answer["passes"] == (at.dual_norm() <= 1 / 0.6)
        # With a tiny α the subproblem is a linear program, which ends in a corner of P(x).
        F, far = PROBLEMS[problem].F(x), eqref.gap(PROBLEMS[problem], x, alpha=1e-5).y
        assert (np.array(corners) @ F).min() == pytest.approx(far @ F, abs=1e-4)


@pytest.mark.parametrize("epsilon, slope", [(10, 0.225), (2, -0.175), (0.5, -1.675)])
def test_live_slope_at_the_corner(script, epsilon, slope):
    """By hand, d = (-1/2, 0) and ψ′ = 0.325 - 1/ε."""
    state = {"problem": "shifted", "alpha": 1, "epsilon": epsilon}
    found = script.evaluate("s => liveMath.slope(s, liveMath.gap(s, [1, 1]))", state)
    assert [found, facts([1, 1], 1, epsilon)[2]] == pytest.approx([slope, slope], abs=1e-5)


@pytest.mark.parametrize("problem", PROBLEMS)
@pytest.mark.parametrize("method", METHODS)
def test_live_runs_agree_with_eqref(script, problem, method):
    """Only for 25 iterations, and above an error of 1e-5: later, round-off may tip a test."""
    rng = np.random.default_rng(1)
    for alpha in 2.0 ** np.arange(-3, 5):
        x = rng.uniform(-1, 1, 2).tolist()
        state = {"problem": problem, "x": x, "alpha": alpha, "epsilon": 0.75}
        rows = script.evaluate("each => liveMath.run(...each)", [method, state])
        run = reference(problem, method, x, alpha, maxiter=25)
        count = np.cumprod(run["error"] > 1e-5).sum()
        for name, column in run.items():
            ours = [row[name] for row in rows[:count]]
            np.testing.assert_allclose(ours, column[:count], atol=1e-9)


# The figure in the built book.


class Figure:
    def __init__(self, page):
        self.page = page

    def find(self, selector):
        return self.page.locator(f".live-figure {selector}")

    def press(self, name):
        self.find("").get_by_role("button", name=name, exact=True).click()

    def slide(self, name, value):
        self.find(f"[name={name}]").fill(f"{np.log2(value):g}")

    def setting(self, name):
        return float(self.find(f"[name={name}] + span").text_content())

    def shown(self, name):
        words = self.find(f"[data-name={name}]").inner_text().replace("−", "-")
        return np.array(words.split(","), dtype=float).squeeze()

    def on_screen(self, x):
        """Where the point x is drawn, judged from the square D."""
        self.find(".plane").evaluate(
            "e => e.scrollIntoView({block: 'center', behavior: 'instant'})"
        )
        box = self.find(".square").evaluate("e => e.getBoundingClientRect().toJSON()")
        return box["x"] + box["width"] * (1 + x[0]) / 2, box["y"] + box["height"] * (1 - x[1]) / 2

    def assert_at(self, x):
        place, box = self.on_screen(x), self.find(".handle").bounding_box()
        centre = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        assert centre == pytest.approx(place, abs=2)

    def covers(self, kind, points):
        """Whether the first region of this kind holds each point."""
        return self.find(f".plane .{kind}").first.evaluate(
            """(region, points) => {
              const { x, y, width, height } = document.querySelector('.plane .square').getBBox();
              return points.map(([u, v]) => region.isPointInFill(
                new DOMPoint(x + width * (1 + u) / 2, y + height * (1 - v) / 2)));
            }""",
            points.tolist(),
        )


@pytest.fixture
def open_layer(browser, html):
    pages, errors = [], []

    def open_layer(layer, **options):
        page = browser.new_page(**{"viewport": LAPTOP, "reduced_motion": "reduce", **options})
        pages.append(page)
        page.on("pageerror", lambda error: "/live" in error.stack and errors.append(error.stack))
        page.goto((html / f"chapters/{PAGES[layer]}.html").as_uri())
        page.evaluate("MathJax.startup.promise")
        assert page.locator(f".live-figure.{layer}").is_visible(), "no cell has this layer's tag"
        return Figure(page)

    yield open_layer
    for page in pages:
        page.close()
    assert errors == []


@pytest.mark.parametrize("layer", PAGES)
def test_every_scene_draws_on_a_phone_at_the_ends_of_its_sliders(open_layer, layer):
    figure = open_layer(layer, viewport=PHONE)
    still = figure.page.locator(".tag_live-figure img")
    assert still.is_hidden()
    for tab, end in itertools.product(figure.find(".scenes button").all(), ["min", "max"]):
        tab.click()
        for slider in figure.find("input:visible").all():
            slider.fill(slider.get_attribute(end))
            markup = figure.find("").inner_html()
            assert not any(word in markup for word in ("NaN", "undefined", "Infinity"))
        assert figure.page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        assert figure.find(".readout").evaluate("e => e.scrollWidth <= e.clientWidth")
    figure.page.emulate_media(media="print")
    assert still.is_visible() and figure.find("").is_hidden()


@pytest.mark.parametrize("alpha, epsilon", [(1, 4), (4, 1), (0.25, 16)])
def test_the_regions_are_where_eqref_puts_them(open_layer, alpha, epsilon):
    figure = open_layer("descent")
    figure.slide("alpha", alpha)
    figure.slide("epsilon", epsilon)
    points = np.random.default_rng(2).uniform(0.4, 1, (400, 2))
    psi, margin, slope = np.transpose([facts(x, alpha, epsilon) for x in points])
    for kind, truth in ("negative", psi < 0), ("fails", margin < 0), ("uphill", slope > 0):
        wrong = (truth != figure.covers(kind, points)).sum()  # a point may lie on an outline
        assert wrong <= 2 < truth.sum(), kind


def test_the_descent_scenes_show_what_they_are_called(open_layer):
    figure = open_layer("descent")
    for scene, expected in {
        "Fails, uphill": ("fails", "uphill"),
        "Fails, downhill": ("fails", "downhill"),
        "Passes": ("passes", "downhill"),
    }.items():
        figure.press(scene)
        psi, margin, slope = facts(figure.shown("x"), 1, figure.setting("epsilon"))
        assert (
            "fails" if margin < 0 else "passes",
            "uphill" if slope > 0 else "downhill",
        ) == expected
        assert all(word in figure.find(".readout").inner_text() for word in expected)
        assert [figure.shown("psi"), figure.shown("slope")] == pytest.approx([psi, slope], rel=6e-3)


def test_the_orange_region_goes_when_the_weight_reaches_the_multiplier(open_layer):
    figure = open_layer("penalty")
    orange = figure.find(".plane .negative:not([d=''])")
    for scene, expected in ("Too light", True), ("Exact", False), ("Nearly enough", True):
        figure.press(scene)
        assert bool(orange.count()) == expected
    figure.slide("epsilon", 0.5)
    for zoom in 1, 16, 512:
        figure.slide("zoom", zoom)
        assert orange.count() == 0


def test_steps_are_those_of_the_first_chapter_and_stay_in_view(open_layer):
    figure = open_layer("method")
    figure.press("Steps")
    past = eqref.algorithm2(RINK, [0, 0], delta=0, tol=1e-3).history
    for k in range(1, len(past)):
        if past.epsilon[k] < past.epsilon[k - 1]:
            figure.press("Halve ε")
        assert (figure.setting("epsilon"), figure.shown("t")) == (past.epsilon[k], past.step[k])
        figure.press("Take a step")
        assert figure.shown("x") == pytest.approx(past.x[k], abs=1e-4)
        assert figure.find(".handle.away").count() == 0
    assert figure.setting("zoom") > 100
    figure.press("Back")
    assert figure.shown("x") == pytest.approx(past.x[-2], abs=1e-4)
    figure.press("Take a step")
    figure.press("Start again")
    assert [*figure.shown("x"), figure.setting("epsilon"), figure.setting("zoom")] == [
        0,
        0,
        0.75,
        1,
    ]


def test_the_view_glides_unless_motion_is_reduced(open_layer):
    figure = open_layer("method", reduced_motion="no-preference")
    for name in "Steps", "Take a step", "Take a step":
        figure.press(name)
    figure.page.wait_for_function("document.querySelector('[name=zoom]').value > 0.9")


def test_the_puck_comes_to_rest_only_at_the_solution(open_layer):
    figure = open_layer("method")
    for x, rests in ([0.5, 0.8], False), ([0.9, 0.9], False), ([0.61, 0.79], True):  # it snaps
        figure.page.mouse.click(*figure.on_screen(x))
        assert ("is at rest" in figure.find(".readout").inner_text()) == rests


def test_x_follows_mouse_and_keyboard(open_layer):
    figure = open_layer("gap")
    mouse = figure.page.mouse
    mouse.move(*figure.on_screen(figure.shown("x")))
    mouse.down()
    mouse.move(*figure.on_screen([-0.43, 0.71]), steps=3)
    figure.assert_at([-0.43, 0.71])  # before the button is released
    mouse.move(*figure.on_screen([-1.5, 0.27]))  # x cannot leave D
    mouse.up()
    mouse.move(*figure.on_screen([0, 0]))
    figure.assert_at([-1, 0.27])
    for key in "ArrowRight", "ArrowDown", "Shift+ArrowDown":
        figure.page.keyboard.press(key)
    figure.slide("alpha", 2)
    at = eqref.gap(RINK, [-0.95, 0.21], alpha=2)
    shown = [*figure.shown("x"), *figure.shown("y"), figure.shown("phi")]
    assert shown == pytest.approx([*at.x, *at.y, at.value], rel=6e-3)


def test_x_follows_a_finger_in_a_zoomed_view(open_layer):
    figure = open_layer("penalty", viewport=PHONE, has_touch=True)
    screen = figure.page.context.new_cdp_session(figure.page)
    for kind, points in [
        ("touchStart", [figure.shown("x").tolist()]),
        ("touchMove", [(0.8, 0.6)]),
        ("touchMove", [(0.5, 0.55)]),
        ("touchEnd", []),
    ]:
        touches = [dict(zip("xy", figure.on_screen(point))) for point in points]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": touches})
    figure.assert_at([0.5, 0.55])
    figure.page.touchscreen.tap(*figure.on_screen([0.9, 0.7]))
    figure.assert_at([0.9, 0.7])


@pytest.mark.parametrize(
    "scene, problem", [("Example 2.1", "example"), ("Shifted example", "shifted")]
)
def test_the_comparison_tabulates_the_runs_of_eqref(open_layer, scene, problem):
    figure = open_layer("compare")
    figure.press(scene)
    figure.assert_at([1, 0.5])
    for method, row in zip(METHODS, figure.find("tbody tr").all(), strict=True):
        run = reference(problem, method, [1, 0.5], 1, maxiter=150)
        last = (run["work"] <= 600).sum() - 1
        cells = [words.replace("−", "-") for words in row.locator("td").all_inner_texts()]
        assert cells[-1].endswith("+") == (run["work"][-1] > 600)
        expected = [run[name][last] for name in ("alpha", "epsilon", "error", "work")]
        shown = [float(words.rstrip("+")) for words in cells]
        assert shown == pytest.approx(expected, rel=0.05, abs=1e-7)
        assert figure.find(f":is(.plane, .chart) polyline.{method}").count() == 4
