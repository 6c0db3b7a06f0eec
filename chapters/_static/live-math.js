// The numbers behind the live figure. tests/book/test_live.py compares them with eqref's.
// C is the unit disc, D = [-1, 1]², and F(x) = (x₁ + x₂, x₂ - x₁) + shift.
// A state is {problem, x, alpha, epsilon}.

const liveMath = (() => {
  "use strict";

  const PROBLEMS = {
    example: { shift: [0, 0], solution: [0, 0] },
    shifted: { shift: [-3.8, -3.4], solution: [0.6, 0.8] },
  };
  const BUDGET = 600; // the subproblems that a run may solve

  const dot = (u, v) => u[0] * v[0] + u[1] * v[1];
  const norm = (u) => Math.sqrt(dot(u, u));
  const move = (u, t, v) => [u[0] + t * v[0], u[1] + t * v[1]];
  const distance = (u, v) => norm(move(u, -1, v));
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const intoD = (u) => [clamp(u[0], -1, 1), clamp(u[1], -1, 1)];
  const field = (problem, x) => move([x[0] + x[1], x[1] - x[0]], 1, PROBLEMS[problem].shift);

  // The subproblem at x. Its minimiser y is the projection of z = x - F(x)/α onto P(x).
  function gap({ problem, alpha, epsilon }, x) {
    const F = field(problem, x);
    const c = dot(x, x) - 1;
    const z = move(x, -1 / alpha, F);
    const excess = (y) => c + 2 * dot(x, move(y, -1, x)); // the linearised constraint
    let y = intoD(z);
    let lambda = 0;
    if (excess(y) > 0) {
      // Then y is on the line excess = 0. If a side of D holds one coordinate, solve for the other.
      lambda = (alpha * excess(z)) / (4 * dot(x, x));
      y = move(z, (-2 * lambda) / alpha, x);
      for (let held = 0, free = 1; held < 2; held++, free--) {
        if (Math.abs(y[held]) <= 1 || x[free] === 0) continue;
        y[held] = Math.sign(y[held]);
        y[free] -= excess(y) / (2 * x[free]);
        lambda = (alpha * (z[free] - y[free])) / (2 * x[free]);
      }
    }
    const d = move(y, -1, x);
    const phi = -dot(F, d) - (alpha * dot(d, d)) / 2;
    const violation = Math.max(c, 0);
    const passes = c <= 0 || 1 / epsilon >= lambda; // the multiplier check
    return { x, F, y, d, lambda, phi, violation, psi: phi + violation / epsilon, passes };
  }

  // ψ′(x; d), by a one-sided difference, which also holds at a kink.
  const slope = (state, at) => (gap(state, move(at.x, 1e-6, at.d)).psi - at.psi) / 1e-6;

  // The trials t = 1, 1/2, ..., up to the first that lowers ψ by t² · decrease.
  function lineSearch(state, at, decrease) {
    const trials = [];
    for (let t = 1; t > 1e-16 && !trials.at(-1)?.accepted; t /= 2) {
      const there = gap(state, intoD(move(at.x, t, at.d)));
      trials.push({ ...there, t, accepted: there.psi - at.psi <= -t * t * decrease });
    }
    return trials;
  }

  // The next move of Algorithm 2 with δ = 0, as the first chapter writes it.
  function nextMove(state) {
    const at = gap(state, state.x);
    if (norm(at.d) <= 1e-3) return { kind: "stop", trials: [] };
    if (!at.passes) return { kind: "halve", trials: [], change: { epsilon: state.epsilon / 2 } };
    const trials = lineSearch(state, at, 0.1 * at.psi);
    return { kind: "step", trials, change: { x: trials.at(-1).x } };
  }

  // A whole run with eqref's defaults and tol = 1e-6, as one row for each iterate.
  function run(method, first) {
    const [state, rows] = [{ ...first }, []];
    for (let work = 1; work <= BUDGET; ) {
      const { x, alpha, epsilon } = state;
      const done = norm(gap(first, x).d) <= 1e-6;
      rows.push({ x, alpha, epsilon, work, done, error: distance(x, PROBLEMS[state.problem].solution) });
      if (done) break;
      let at = gap(state, x);
      const decreaseTest = at.psi > 0 && alpha * dot(at.d, at.d) <= at.psi; // with η = 1/2
      if (method === "null_step_method" && !(at.passes && decreaseTest)) {
        [state.alpha, state.epsilon, work] = [alpha / 2, epsilon / 2, work + 1];
        continue;
      }
      for (; !at.passes; at = gap(state, x)) state.epsilon /= 2;
      const size = { algorithm1: norm(at.d), algorithm2: at.psi + at.violation, null_step_method: at.psi };
      const trials = lineSearch(state, at, 0.1 * size[method]);
      if (!trials.at(-1).accepted) break; // round-off allows no step
      [state.x, work] = [trials.at(-1).x, work + trials.length];
    }
    return rows;
  }

  // The corners of P(x): the square, cut by the half-plane 2⟨x, y⟩ ≤ 1 + ‖x‖².
  function polygon(x) {
    const square = [[-1, -1], [1, -1], [1, 1], [-1, 1]];
    const excess = (y) => 2 * dot(x, y) - 1 - dot(x, x);
    return square.flatMap((a, i) => {
      const b = square[(i + 1) % 4];
      const crossing = move(a, excess(a) / (excess(a) - excess(b)), move(b, -1, a));
      return [...(excess(a) <= 0 ? [a] : []), ...(excess(a) <= 0 !== excess(b) <= 0 ? [crossing] : [])];
    });
  }

  return { PROBLEMS, BUDGET, dot, norm, move, distance, clamp, intoD, field, gap, slope, nextMove, run, polygon };
})();
