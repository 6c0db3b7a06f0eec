"""What the one loop gives every method: controls, verdicts and messages."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from published import PUBLISHED

import eqref
from eqref import examples

METHODS = [eqref.algorithm1, eqref.algorithm2, eqref.null_step_method, eqref.solve]
each_method = pytest.mark.parametrize("method", METHODS)


@pytest.fixture
def calls(monkeypatch):
    """A clock that ticks once for each entry of this list, so that no test depends on speed."""
    made = []
    monkeypatch.setattr("eqref.numerics.clock.monotonic", lambda: float(len(made)))
    return made


@each_method
def test_default_start_callback_and_restart(method):
    problem, seen = examples.hs43(), []
    first = method(problem, maxiter=3, callback=seen.append, time_limit=60)
    assert [state.nit for state in seen] == [1, 2, 3] and not first.history.x[0].any()
    assert_allclose([state.x for state in seen], first.history.x[1:])
    assert_allclose(method(problem, first, maxiter=0).x, first.x)
    assert method(problem, callback=lambda state: True).status == "callback"


@each_method
def test_progress(method, capsys):
    method(examples.hs43(), maxiter=2, progress=True)
    assert f"{method.__name__}: 2it" in capsys.readouterr().err


@each_method
@pytest.mark.parametrize("limit", [0, 7, 50, 200])
def test_no_function_is_called_after_the_time_limit(method, limit, calls):
    def cost(x, i):
        calls.append(x)
        return x[i] * (x.sum() - 9) + np.exp(x[i])

    game = eqref.nash_game([lambda x, i=i: cost(x, i) for i in range(6)], 1, bounds=(0, 9))
    result = method(game, time_limit=limit)
    assert result.status == "time_limit" and len(calls) == limit
    assert "costs (pass grad)" in result.message


@each_method
def test_an_interrupt_carries_the_run(method):
    count, known = itertools.count(), examples.hs43()

    def F(x):
        if next(count) == (12 if method is eqref.solve else 20):
            raise KeyboardInterrupt
        return known.F(x)

    problem = eqref.variational_inequality(F, 4, constraints=known.constraints, bounds=(-4, 4))
    with pytest.raises(KeyboardInterrupt) as caught:
        method(problem)
    result = caught.value.result
    assert result.status == "interrupted" and result.nit > 0
    assert_allclose(result.history.x[-1], result.x)
    assert ".result" in caught.value.__notes__[0]


@pytest.mark.parametrize("stop", [{"maxiter": 5}, {"callback": lambda state: state.nit == 5}])
def test_a_run_cut_short_at_a_solution_says_so(stop):
    result = eqref.solve(examples.shifted_example(), [0, 0], tol=0, **stop)
    assert result.status == "acceptable" and result.certificate.ok and result.nit == 5
    assert_allclose(result.x, [0.6, 0.8], atol=1e-6)


def test_a_run_out_of_time_at_a_solution_says_so(calls):
    def use_up_the_time(state):
        calls.extend([state] * (state.residual < 1e-7))

    result = eqref.algorithm2(
        examples.example_2_1(), [1, 0.5], tol=0, time_limit=1, callback=use_up_the_time
    )
    assert result.status == "acceptable" and "time limit" in result.message


def test_round_off_at_a_certified_point_is_no_failure():
    """The line search stalls near the default tol, and round-off decides on which side."""
    problem = examples.river_basin()
    result = eqref.algorithm2(problem, problem.x0)
    assert result.success
    assert_allclose(result.x, problem.solution, atol=1e-4)


def test_round_off_is_not_blamed_for_other_stops():
    near_the_centre = eqref.algorithm2(examples.rotation(), [0.30002, 0.2])
    slow = eqref.algorithm2(examples.river_basin(), maxiter=5)
    assert "no step" in near_the_centre.message and slow.status == "max_iterations"
    assert "round-off" not in (near_the_centre.message + slow.message).lower()


def test_algorithm_1_says_why_it_is_slow():
    result = eqref.algorithm1(examples.example_2_1(), [1, 0.5], maxiter=50)
    assert result.status == "max_iterations"
    assert "sublinear" in result.message and "algorithm2 or solve" in result.message


def test_a_stop_names_the_functions_that_lack_a_derivative():
    message = eqref.solve(PUBLISHED["HS43"].build(), maxiter=1).message
    assert "g (pass grad)" in message and "constraints[0] and 2 more" in message
    assert "pass" not in eqref.solve(examples.hs43(), maxiter=1).message


@each_method
def test_history_as_columns(method):
    result = method(examples.shifted_example(), maxiter=4)
    columns = result.history.as_dict()
    assert {np.shape(column) for column in columns.values()} == {(5,)}
    assert_allclose(columns["psi"], result.history.psi)


def test_an_error_pickles_with_its_status():
    assert pickle.loads(pickle.dumps(eqref.EqrefError("no", "stalled"))).status == "stalled"
