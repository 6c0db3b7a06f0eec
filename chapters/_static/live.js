// The live figure: three methods on Example 2.1 or the shifted example, from a start you can drag.
// It replaces the still of a notebook cell tagged "live-figure".
// tests/test_browser.py compares the numbers of liveFigure.gap and liveFigure.run with eqref's.

const liveFigure = (() => {
  "use strict";

  // ---- The mathematics. C is the unit disc, D = [-1, 1]², and F(x) = (x₁ + x₂, x₂ - x₁) + shift.

  const PROBLEMS = {
    example: { title: "Example 2.1", shift: [0, 0], solution: [0, 0] },
    shifted: { title: "Shifted example", shift: [-3.8, -3.4], solution: [0.6, 0.8] },
  };
  const METHODS = { algorithm1: "Algorithm 1", algorithm2: "Algorithm 2", null_step_method: "Null steps" };
  const TOL = 1e-6;
  const MAXITER = 200;

  const dot = (u, v) => u[0] * v[0] + u[1] * v[1];
  const norm = (u) => Math.sqrt(dot(u, u));
  const move = (u, t, v) => [u[0] + t * v[0], u[1] + t * v[1]];
  const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
  const intoD = (u) => u.map((value) => clamp(value, -1, 1));

  // The subproblem at x. Its minimiser y is the projection of z = x - F(x)/α onto P(x).
  function gap(problem, x, alpha) {
    const F = move([x[0] + x[1], x[1] - x[0]], 1, PROBLEMS[problem].shift);
    const c = dot(x, x) - 1;
    const z = move(x, -1 / alpha, F);
    const excess = (y) => c + 2 * dot(x, move(y, -1, x)); // the linearised constraint
    let y = intoD(z);
    let lambda = 0;
    if (excess(y) > 0) {
      // Then y is on the line excess = 0. If a side of D holds one coordinate, solve for the other.
      lambda = (alpha * excess(z)) / (4 * dot(x, x));
      y = move(z, (-2 * lambda) / alpha, x);
      for (const [held, free] of [[0, 1], [1, 0]]) {
        if (Math.abs(y[held]) <= 1 || x[free] === 0) continue;
        y[held] = Math.sign(y[held]);
        y[free] -= excess(y) / (2 * x[free]);
        lambda = (alpha * (z[free] - y[free])) / (2 * x[free]);
      }
    }
    const d = move(y, -1, x);
    return { y, d, lambda, c, value: -dot(F, d) - (alpha * dot(d, d)) / 2 };
  }

  // One run, with eqref's defaults except for β = 1e-6 in Algorithm 1. One row for each iterate.
  function run(problem, method, x, firstAlpha) {
    let [alpha, epsilon, work] = [firstAlpha, 0.75, 0];
    const solve = (point) => (work++, gap(problem, point, alpha));
    const violation = (at) => Math.max(at.c, 0);
    const psi = (at) => at.value + violation(at) / epsilon;
    const multiplierCheck = (at) => at.c <= 0 || 1 / epsilon >= at.lambda;
    const decreaseTest = (at) => psi(at) > 0 && alpha * dot(at.d, at.d) <= psi(at); // η = 1/2

    // The first t = 1, 1/2, ... that lowers ψ by t² · decrease, or null if round-off allows none.
    function lineSearch(at, decrease) {
      for (let t = 1; t > 1e-16; t /= 2) {
        const trial = intoD(move(x, t, at.d));
        const there = solve(trial);
        if (psi(there) - psi(at) <= -t * t * decrease) return [trial, there];
      }
      return null;
    }

    function iterate(at) {
      if (method === "null_step_method") {
        if (multiplierCheck(at) && decreaseTest(at)) return lineSearch(at, 0.1 * psi(at));
        [alpha, epsilon] = [alpha / 2, epsilon / 2];
        return [x, solve(x)];
      }
      while (!multiplierCheck(at)) epsilon /= 2;
      return lineSearch(at, method === "algorithm1" ? 1e-6 * norm(at.d) : 0.1 * (psi(at) + violation(at)));
    }

    const rows = [];
    for (let next = [x, solve(x)]; next; next = iterate(next[1])) {
      x = next[0];
      rows.push({ x, alpha, epsilon, work, error: norm(move(x, -1, PROBLEMS[problem].solution)) });
      if (rows.length > MAXITER || norm(gap(problem, x, firstAlpha).d) <= TOL) break;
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

  // ---- The drawing. Colours and dashes are in book.css.

  const SIZE = 340; // the width of a panel, in SVG units
  const UNIT = 140; // the length of 1 in the plane
  const pixel = (u) => [SIZE / 2 + UNIT * u[0], SIZE / 2 - UNIT * u[1]];
  const short = (value) => (value < 0.01 && value > 0 ? value.toExponential(1) : `${+value.toPrecision(3)}`);
  const pair = (u) => `(${u.map((value) => +value.toFixed(2)).join(", ")})`;
  const line = (points, kind) => `<polyline class="${kind}" points="${points.join(" ")}"/>`;
  const text = ([u, v], words, kind = "") => `<text class="${kind}" x="${u}" y="${v}">${words}</text>`;
  const disc = ([u, v], radius, kind) => `<circle class="${kind}" cx="${u}" cy="${v}" r="${radius}"/>`;

  function drawPlane({ problem, x }, y, runs) {
    const { title, solution } = PROBLEMS[problem];
    const label = (u, words, below) => text(move(pixel(u), 1, [0, below ? 24 : -13]), words, "point");
    const corner = [x[0] > 0 ? -0.85 : 0.85, x[1] > 0 ? -0.95 : 0.87]; // opposite x, so in P(x)
    return [
      text([SIZE / 2, 12], `${title}: the paths`, "title"),
      disc(pixel([0, 0]), UNIT, "feasible"),
      `<polygon class="square" points="${polygon([0, 0]).map(pixel).join(" ")}"/>`,
      `<polygon class="linearised" points="${polygon(x).map(pixel).join(" ")}"/>`,
      text(pixel(corner), "P(x)", "point"),
      text(pixel([0, -0.88]), "C", "point"),
      text(pixel([-1.08, -1]), "D", "point"),
      line([pixel(x), pixel(y)], "direction"),
      ...runs.map(([method, rows]) => line(rows.map((row) => pixel(row.x)), method)),
      disc(pixel(y), 5, "minimiser"),
      disc(pixel(solution), 3.5, "solution"),
      label(y, "y<tspan dy='3' font-size='10'>α</tspan><tspan dy='-3'>(x)</tspan>", Math.abs(y[1]) > 0.9),
      label(solution, "x*", true),
      label(x, "x", x[1] > 0.9 || x[1] < 0),
    ].join("");
  }

  // One quantity against the iteration, on a logarithmic scale from 1e-8 to 10.
  function drawChart(runs, quantity, title, top) {
    const [left, right, bottom] = [38, SIZE - 76, top + 80];
    const last = Math.max(1, ...runs.map(([, rows]) => rows.length - 1));
    const height = (value) => top + (80 * (1 - clamp(Math.log10(value), -8, 1))) / 9;
    const parts = [text([(left + right) / 2, top - 6], title, "title")];
    for (const [value, name] of [[1, "1"], [1e-3, "1e-3"], [1e-6, "1e-6"]]) {
      parts.push(line([[left, height(value)], [right, height(value)]], "grid"));
      parts.push(text([left - 4, height(value) + 4], name, "tick"));
    }
    parts.push(line([[left, top], [left, bottom], [right, bottom]], "axis"));
    const ends = runs.map(([method, rows]) => {
      const points = rows.map((row, k) => [left + ((right - left) * k) / last, height(row[quantity])]);
      parts.push(line(points, method));
      return [method, points.at(-1)[1]];
    });
    let level = -Infinity; // each name stands level with the end of its curve, if there is room
    ends.sort((a, b) => Math.round(a[1] - b[1])).forEach(([method, end], rank) => {
      level = Math.max(level + 12, Math.min(end + 4, bottom - 12 * (2 - rank)));
      parts.push(text([right + 5, level], METHODS[method], method));
    });
    if (quantity === "epsilon") {
      parts.push(text([left + 4, bottom + 14], 0, "tick"), text([right + 4, bottom + 14], last, "tick"));
      parts.push(text([(left + right) / 2 + 24, bottom + 14], "iteration", "tick"));
    }
    return parts.join("");
  }

  function tableRow([method, rows]) {
    const { alpha, epsilon, error, work } = rows.at(-1);
    const swatch = `<svg viewBox="0 0 30 10" aria-hidden="true">${line([[0, 5], [30, 5]], method)}</svg>`;
    const cells = [short(alpha), short(epsilon), short(error), work];
    const note = rows.length > MAXITER ? " (unfinished)" : "";
    return `<tr><th scope="row">${swatch} ${METHODS[method]}${note}</th><td>${cells.join("</td><td>")}</td></tr>`;
  }

  // ---- The controls.

  function mount(cell) {
    const figure = document.createElement("div");
    figure.className = "live";
    figure.innerHTML = `
      <div class="controls">
        <label>Problem <select>
          ${Object.entries(PROBLEMS).map(([key, { title }]) => `<option value="${key}">${title}</option>`).join("")}
        </select></label>
        <label>First α <input type="range" min="-3" max="3" step="0.25" value="0"> <output></output></label>
      </div>
      <div class="plane">
        <svg viewBox="0 0 ${SIZE} ${SIZE}" role="img" aria-label="The disc C, the polygon P(x) and three paths"></svg>
        <button type="button" aria-label="The start x. Drag it, or move it with the arrow keys."></button>
      </div>
      <svg class="charts" viewBox="0 0 ${SIZE} ${SIZE}" role="img" aria-label="The error, α and ε by iteration"></svg>
      <p>Drag x, or focus it and use the arrow keys. <span aria-live="polite"></span></p>
      <table>
        <thead><tr><th>method</th><th>last α</th><th>last ε</th><th>error</th><th>work</th></tr></thead>
        <tbody></tbody>
      </table>`;
    cell.replaceChildren(figure);
    const [menu, slider, plane, handle] = ["select", "input", ".plane", "button"].map((s) => figure.querySelector(s));
    const fill = (selector, markup) => (figure.querySelector(selector).innerHTML = markup);
    let x = [1, 0.5];

    function draw() {
      const state = { problem: menu.value, x, alpha: 2 ** slider.value };
      const { y } = gap(state.problem, x, state.alpha);
      const runs = Object.keys(METHODS).map((method) => [method, run(state.problem, method, x, state.alpha)]);
      const charts = [["error", "Distance to the solution"], ["alpha", "Regularisation α"], ["epsilon", "Penalty parameter ε"]];
      fill(".plane svg", drawPlane(state, y, runs));
      fill(".charts", charts.map(([quantity, title], k) => drawChart(runs, quantity, title, 18 + 110 * k)).join(""));
      fill("tbody", runs.map(tableRow).join(""));
      fill("output", short(state.alpha));
      fill("p span", `Now x = ${pair(x)} and y<sub>α</sub>(x) = ${pair(y)}.`);
      slider.setAttribute("aria-valuetext", short(state.alpha));
      [handle.style.left, handle.style.top] = pixel(x).map((value) => `${(100 * value) / SIZE}%`);
    }

    function startAt(point) {
      x = intoD(point).map((value) => Math.round(100 * value) / 100);
      draw();
    }

    function follow({ clientX, clientY }) {
      const { left, top, width } = plane.getBoundingClientRect();
      const [u, v] = [clientX - left, clientY - top].map((value) => ((value / width - 0.5) * SIZE) / UNIT);
      startAt([u, -v]);
    }

    menu.oninput = slider.oninput = draw;
    plane.onpointerdown = (event) => {
      // A finger drags only the handle, so that the rest of the picture still scrolls the page.
      if (event.button || (event.pointerType === "touch" && event.target !== handle)) return;
      event.preventDefault();
      plane.setPointerCapture(event.pointerId);
      handle.focus({ preventScroll: true });
      follow(event);
    };
    plane.onpointermove = (event) => plane.hasPointerCapture(event.pointerId) && follow(event);
    plane.onpointerup = (event) => event.button || follow(event); // also a tap
    handle.onkeydown = (event) => {
      const arrow = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] }[event.key];
      if (!arrow) return;
      event.preventDefault();
      event.stopPropagation(); // elsewhere the arrow keys may turn the page
      startAt(move(x, event.shiftKey ? 0.01 : 0.05, arrow));
    };
    draw();
  }

  document.addEventListener("DOMContentLoaded", () => {
    document.querySelectorAll(".tag_live-figure").forEach(mount);
  });
  return { gap, run, polygon };
})();
