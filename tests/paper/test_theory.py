"""The paper's results on random points of the shifted example, where x̂ = 0 and ζ = 1."""

import numpy as np
import pytest

import eqref

PROBLEM = eqref.examples.shifted_example()
POINTS = np.random.default_rng(0).uniform(-1, 1, (200, 2))
GAPS = [eqref.gap(PROBLEM, x) for x in POINTS]


def test_lemma_2_1_a():
    # φ's gradient is F - ∇F'd + d - 2λd; with ‖F‖ < 7.2, ‖d‖ < 2.9 and λ < 9 it is below 67.
    values = np.array([at.value for at in GAPS])
    distances = np.linalg.norm(POINTS[:, None] - POINTS, axis=2)
    assert (np.abs(values[:, None] - values) <= 67 * distances).all()


def test_lemma_2_1_b_and_c():
    at = eqref.gap(PROBLEM, [0.6, 0.8])
    assert [*at.d, at.value] == pytest.approx([0, 0, 0], abs=1e-14)
    assert all(at.value > 0 for at in GAPS if at.c <= 0)


def test_lemma_2_2():
    assert min(at.value for at in GAPS) < 0
    for at in GAPS:
        assert at.penalized(0.1) >= at.d @ at.d / 2 + (10 - at.dual_norm()) * at.violation() - 1e-12


def test_theorem_3_1():
    for x, at in zip(POINTS, GAPS):
        epsilon = 1 / max(at.dual_norm(), 1e-3)  # the largest that passes the check
        assert eqref.penalized_gap(PROBLEM, x + 1e-6 * at.d, epsilon=epsilon) < at.penalized(
            epsilon
        )


def test_corollary_3_1():
    for x, at in zip(POINTS, GAPS):
        assert at.multipliers.sum() <= PROBLEM.f(x, [0, 0]) + x @ x / 2 + at.value + 1e-12
