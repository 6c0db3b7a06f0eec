// The pictures of the live figure: functions from a state to SVG markup. Colours are in live.css.
// Here a state also has a zoom, a trail of earlier points, and `show`, the parts to be drawn.

const liveDraw = (() => {
  "use strict";

  const { PROBLEMS, BUDGET, dot, norm, move, distance, clamp, intoD, field, gap, slope, nextMove, polygon } = liveMath;
  const METHODS = { algorithm1: "Algorithm 1", algorithm2: "Algorithm 2", null_step_method: "Null steps" };

  // ---- Shapes, in the units of the SVG.

  const steps = (low, high, n) => Array.from({ length: n + 1 }, (_, k) => low + ((high - low) * k) / n);
  const short = (value, digits = 3) => {
    const rounded = Math.abs(value) < 1e-13 ? 0 : +value.toPrecision(digits);
    return `${rounded && Math.abs(rounded) < 1e-3 ? rounded.toExponential() : rounded}`.replaceAll("-", "−");
  };
  const list = (points) => points.map(([u, v]) => `${u.toFixed(2)},${v.toFixed(2)}`).join(" ");
  const line = (points, kind) => `<polyline class="${kind}" points="${list(points)}"/>`;
  const area = (loops, kind) => `<path class="${kind}" d="${loops.map((loop) => `M${list(loop)}Z`).join("")}"/>`;
  const text = ([u, v], words, kind) => `<text class="${kind}" x="${u}" y="${v}">${words}</text>`;
  const disc = ([u, v], radius, kind) => `<circle class="${kind}" cx="${u}" cy="${v}" r="${radius}"/>`;
  const polar = (angle, radius = 1) => [radius * Math.cos(angle), radius * Math.sin(angle)];
  const star = (at) => area([steps(0, 9, 9).map((k) => move(at, k % 2 ? 3 : 7.5, polar((k / 5 - 0.5) * Math.PI)))], "star");

  function arrow(from, to, size, kind) {
    const angle = Math.atan2(to[1] - from[1], to[0] - from[0]);
    const back = (turn) => move(to, -Math.min(size, distance(from, to)), polar(angle + turn));
    return line([from, to, back(0.4), to, back(-0.4)], kind);
  }

  // A few round numbers in a range, each with its label.
  function ticks([low, high]) {
    const power = 10 ** Math.floor(Math.log10((high - low) / 5));
    const unit = power * [1, 2, 5, 10].find((k) => k * power >= (high - low) / 5);
    const values = steps(0, 5, 5).map((k) => (Math.ceil(low / unit) + k) * unit);
    return values.filter((value) => value <= high).map((value) => [value, short(value, 5)]);
  }

  // Axes in a box. `at` maps data to the SVG, and `around` frames and crops what is drawn with it.
  function axes([left, top, width, height], across, up) {
    const share = (value, [low, high]) => (value - low) / (high - low);
    const at = ([u, v]) => [left + width * share(u, across), top + height * (1 - share(v, up))];
    const box = `x="${left}" y="${top}" width="${width}" height="${height}"`;
    const around = (parts, title, name, below = ticks(across), beside = ticks(up)) => [
      text([left + width / 2, top - 8], title, "title"),
      `<rect class="frame" ${box}/><svg ${box} viewBox="${left} ${top} ${width} ${height}">${parts.join("")}</svg>`,
      ...below.map(([u, words]) => text([at([u, 0])[0], top + height + 14], words, "tick")),
      ...beside.map(([v, words]) => text([left - 4, at([0, v])[1] + 4], words, "tick end")),
      name ? text([left + width / 2, top + height + 29], name, "tick") : "",
    ].join("");
    // Each label goes to the side of its point that is farthest from the frame and all else.
    const labels = (named, obstacles) => named.map(([point, words, kind = "", reach = 14]) => {
      const half = 3.2 * words.length;
      const body = (centre) => steps(-half + 3, half - 3, words.length).map((u) => move(centre, u, [1, 0]));
      const room = ([u, v]) => Math.min(
        24, 2 * Math.min(u - left, left + width - u, v - top, top + height - v) - 6,
        ...obstacles.map((other) => distance([u, v], other)));
      const [[best]] = steps(0, 11, 11)
        .map((k) => polar((-k * Math.PI) / 6))
        .map(([u, v]) => move(point, 1, [u * (reach + half - 3), v * reach]))
        .map((centre) => [centre, Math.min(...body(centre).map(room))])
        .sort((a, b) => b[1] - a[1]);
      obstacles.push(...body(best));
      return text(move(best, 4, [0, 1]), words, `label ${kind}`);
    }).join("");
    return { at, around, labels };
  }

  // ---- The plane.

  const PLANE = [38, 24, 292, 292]; // in an SVG of 340 by 340
  const GRID = 90;

  // As the zoom grows, the window closes in on the nearest corner of D, and then on the solution.
  function view({ problem, zoom }) {
    const half = 1.08 / zoom;
    const centre = PROBLEMS[problem].solution.map((value) => clamp(value * (1 + 2 / zoom ** 2), 1 / zoom - 1, 1 - 1 / zoom));
    const ranges = centre.map((value) => [value - half, value + half]);
    const point = ([u, v]) => move(centre, (2 * half) / PLANE[2], [u - PLANE[0] - PLANE[2] / 2, PLANE[1] + PLANE[3] / 2 - v]);
    const into = (x) => intoD(x.map((value, k) => clamp(value, ...ranges[k])));
    return { ...axes(PLANE, ...ranges), half, ranges, point, into };
  }

  // The loops around the nodes (i, j) that are inside. The walk keeps node a inside and its
  // neighbour b outside, and finds the boundary between them by bisection with `test`.
  function outline(inside, test) {
    const within = ([i, j]) => i >= 0 && j >= 0 && i <= GRID && j <= GRID;
    const has = (node) => within(node) && inside(node[0], node[1]);
    const edge = (a, b) => 1000 * (a[0] + b[0]) + a[1] + b[1];
    const [loops, seen] = [[], new Set()];
    for (let i = 0; i <= GRID; i++) for (let j = 0; j <= GRID; j++) {
      if (!inside(i, j) || (i < GRID && inside(i + 1, j))) continue;
      const loop = [];
      for (let a = [i, j], b = [i + 1, j]; !seen.has(edge(a, b)); ) {
        seen.add(edge(a, b));
        const out = move(b, -1, a);
        let t = 0;
        if (within(b)) for (let h = 0.5; h > 0.02; h /= 2) if (test(move(a, t + h, out))) t += h;
        loop.push(move(a, t, out));
        const [c, d] = [a, b].map((node) => move(node, 1, [-out[1], out[0]]));
        [a, b] = has(d) ? [d, b] : has(c) ? [c, d] : [a, c];
      }
      if (loop.length) loops.push(loop);
    }
    return loops;
  }

  // All of the plane that does not depend on x: the landscape, the regions, the wall and the field.
  function ground(state) {
    const { at, around, half, ranges, into } = view(state);
    const { show, problem, zoom } = state;
    const [low, high] = [0, 1].map((end) => into(ranges.map((range) => range[end])));
    const place = ([i, j]) => [low[0] + ((high[0] - low[0]) * i) / GRID, low[1] + ((high[1] - low[1]) * j) / GRID];
    const merit = ["psi", "phi"].find((name) => show.includes(name));
    const parts = [];
    if (merit) {
      const nodes = steps(0, GRID, GRID).map((i) => steps(0, GRID, GRID).map((j) => gap(state, place([i, j]))));
      const region = (holds, kind) => {
        const inside = nodes.map((row) => row.map(holds));
        const loops = outline((i, j) => inside[i][j], (node) => holds(gap(state, place(node))));
        parts.push(area(loops.map((loop) => loop.map((node) => at(place(node)))), kind));
      };
      const values = nodes.flat().map((node) => node[merit]);
      const [least, most] = [Math.min(...values), Math.max(...values)];
      for (const k of steps(1, 8, 7)) region((node) => node[merit] > most * (k / 9) ** 1.7, "positive");
      for (const k of show.includes("check") ? [0] : [0, 1, 2]) region((node) => node[merit] < (least * k) / 3 - 1e-12, "negative");
      if (show.includes("check")) {
        region((node) => !node.passes, "fails");
        region((node) => slope(state, node) > 1e-8, "uphill");
      }
    }
    const wall = steps(-1, 1, 160).map((k) => at(polar(Math.atan2(0.8, 0.6) + k * Math.min(Math.PI, 8 / zoom))));
    if (!merit) parts.push(area([[at([0, 0]), ...wall]], "feasible"));
    parts.push(area([polygon([0, 0]).map(at)], "square"), line(wall, "wall"));
    if (show.includes("field")) {
      const spots = steps(0.07 * GRID, 0.93 * GRID, 6);
      for (const x of spots.flatMap((i) => spots.map((j) => place([i, j])))) {
        const gust = (sign) => at(move(x, sign * 0.014 * half, field(problem, x)));
        parts.push(arrow(gust(1), gust(-1), 4, "wind"));
      }
    }
    const title = { psi: "The penalised gap ψ", phi: "The gap φ" }[merit] ?? (show.includes("runs") ? "The paths" : "The disc C in the square D");
    const hatch = `<pattern id="live-hatch" width="6" height="6" patternUnits="userSpaceOnUse" patternTransform="rotate(45)">${line([[3, 0], [3, 6]], "hatch")}</pattern>`;
    return hatch + around(parts, title);
  }

  // The points y of the wall with f(x, y) < 0, in order. They span the moves that go with the wind.
  function downwind({ x, F }) {
    const spread = Math.acos(clamp(-dot(F, x) / norm(F), -1, 1));
    return steps(-spread, spread, 80).map((angle) => polar(Math.atan2(-F[1], -F[0]) + angle));
  }

  // What moves with x.
  function marks(state, runs) {
    const { at, around, labels } = view(state);
    const { show, x, problem, trail } = state;
    const here = gap(state, x);
    const [from, to, goal] = [x, here.y, PROBLEMS[problem].solution].map(at);
    const [parts, named, taken] = [[], [[from, "x", "symbol", 20], [goal, "x*", "symbol", 16]], [from, goal]];
    const occupy = (a, b) => taken.push(...steps(0, 1, 12).map((t) => move(a, t, move(b, -1, a))));
    if (show.includes("downwind")) {
      const tip = at(move(x, -0.06 / state.zoom, here.F));
      parts.push(area([downwind(here).map(at)], "downwind"), arrow(from, tip, 8, "direction"));
      named.push([tip, "−F(x)", "symbol"]);
      occupy(from, tip);
    }
    if (show.includes("polygon")) parts.push(area([polygon(x).map(at)], "polygon"));
    if (show.includes("steps")) {
      const past = [x, ...[...trail].reverse().slice(0, 6)].map(at); // the older a step, the fainter
      past.slice(1).forEach((point, k) => {
        parts.push(`<g opacity="${0.55 ** k}">${line([past[k], point], "algorithm2")}${disc(point, 2.5, "algorithm2")}</g>`);
      });
    }
    for (const [method, rows] of runs) {
      const path = rows.map((row) => at(row.x));
      path.slice(1, 20).forEach((point, k) => occupy(path[k], point));
      parts.push(line(path, method));
    }
    parts.push(star(goal));
    if (show.includes("d")) {
      parts.push(arrow(from, to, 9, "direction"), disc(to, 3, "solid"));
      if (distance(from, to) > 14) named.push([to, "y", "symbol"]);
      if (distance(from, to) > 50) named.push([move(from, 0.5, move(to, -1, from)), "d", "symbol", 11]);
      occupy(from, to);
    }
    if (show.includes("steps")) parts.push(...nextMove(state).trials.map((trial) => trialMark(at(trial.x), trial)));
    return around([...parts, labels(named, taken)], "", "", [], []);
  }

  const trialMark = (point, { accepted }) => disc(point, 4, accepted ? "accepted" : "rejected");

  // ---- The charts beside the plane, in an SVG of 340 by 230.

  // A curve is [points, kind, label, the share of the way along it at which the label stands],
  // and a dot is [point, label, trial]. The heights set the vertical scale.
  // A band, [from, to, kind], shades a stretch of the horizontal axis.
  function chart({ title, name, below, curves, dots, band, heights = [...curves[0][0].map(([, v]) => v), 0] }) {
    const across = [curves[0][0][0][0], curves[0][0].at(-1)[0]];
    const padded = ([low, high], share) => [low - share * (high - low) - 1e-9, high + share * (high - low) + 1e-9];
    const up = padded([Math.min(...heights), Math.max(...heights)], 0.2);
    const { at, around, labels } = axes([48, 24, 282, 172], padded(across, 0.04), up);
    const drawn = curves.map(([points]) => points.map(at));
    const named = curves.flatMap(([, kind, words, share], k) => (words ? [[drawn[k][Math.round(share * (drawn[k].length - 1))], words, kind]] : []));
    const marked = dots.map(([point, words]) => [at(point), words, "symbol"]);
    return around([
      band ? area([[[band[0], up[0]], [band[0], up[1]], [band[1], up[1]], [band[1], up[0]]].map(at)], band[2]) : "",
      line(padded(across, 0.04).map((u) => at([u, 0])), "zero"),
      ...curves.map(([, kind], k) => line(drawn[k], `curve ${kind}`)),
      ...dots.map(([point, words, trial]) => (trial ? trialMark(at(point), trial) : words === "x*" ? star(at(point)) : disc(at(point), 4, "solid"))),
      labels([...marked.filter(([, words]) => words), ...named], [...drawn.flat(), ...marked.map(([point]) => point)]),
    ], title, name, below);
  }

  const graph = (low, high, fun) => steps(low, high, 120).map((u) => [u, fun(u)]);

  const CHARTS = {
    wall(state, { x, F }) {
      const f = (degrees) => dot(F, move(polar((degrees * Math.PI) / 180), -1, x));
      const lowest = (180 * Math.atan2(-F[1], -F[0])) / Math.PI;
      return chart({
        title: "f(x, y) for the points y of the wall", name: "angle of y",
        below: [-90, 0, 90, 180].map((angle) => [angle, `${short(angle)}°`]),
        curves: [[graph(-130, 230, f), "plain"]], dots: [[[lowest, f(lowest)], "lowest"]],
      });
    },

    subproblem({ alpha }, { x, F, d, phi }) {
      const cost = (t) => t * dot(F, d) + (alpha * t * t * dot(d, d)) / 2;
      const inP = (point) => distance(intoD(point), point) < 1e-9 && 2 * dot(x, point) < 1 + dot(x, x) + 1e-9;
      const allowed = steps(-0.1, 1.6, 340).filter((t) => inP(move(x, t, d)));
      return chart({
        title: "The subproblem on the line from x to y", name: "t (x + td is in P(x) where it is shaded)",
        band: [Math.min(...allowed, 1) - 0.005, Math.max(...allowed, 1) + 0.005, "allowed"],
        curves: [[graph(0, 1.5, cost), "plain", "f + regularisation", 0.3], [graph(0, 1.5, (t) => t * dot(F, d)), "dashed", "f", 0.3]],
        dots: [[[0, 0], "x"], [[1, -phi], "−φ, at y"]],
      });
    },

    // A cut through the landscape, as far as the window and the square reach.
    section(state, { x }) {
      const goal = PROBLEMS[state.problem].solution;
      const away = distance(x, goal) > 1e-9 ? move(x, -1, goal) : goal;
      const unit = move([0, 0], 1 / norm(away), away);
      const ends = view(state).ranges.map((range, k) => range.map((end) => (clamp(end, -1, 1) - goal[k]) / unit[k]));
      const [low, high] = [Math.max(...ends.map((pair) => Math.min(...pair))), Math.min(...ends.map((pair) => Math.max(...pair)))];
      const value = (name) => (s) => gap(state, move(goal, s, unit))[name];
      const cut = (name) => [...graph(low, 0, value(name)), ...graph(0, high, value(name))];
      const [name, symbol] = state.show.includes("psi") ? ["psi", "ψ"] : ["phi", "φ"];
      const curves = [[cut(name), "merit", symbol, name === "psi" ? 0.92 : 0.15], ...(name === "psi" ? [[cut("phi"), "dashed", "φ", 0.92]] : [])];
      return chart({
        title: `${symbol} on the line through x* and x`, name: "distance from x* (the disc is grey)",
        curves, band: [0, -2 * dot(goal, unit), "feasible"], heights: curves.flatMap(([points]) => points.map(([, v]) => v)),
        dots: [[[0, 0], "x*"], [[distance(x, goal), value(name)(distance(x, goal))], "x"]],
      });
    },

    along(state, here) {
      const psi = graph(0, 1, (t) => gap(state, move(here.x, t, here.d)).psi);
      const trials = state.show.includes("steps") ? nextMove(state).trials : [];
      const rate = slope(state, here);
      const guide = trials.length
        ? [graph(0, 1, (t) => (1 - 0.1 * t * t) * here.psi), "dashed", "sufficient decrease", 0.75]
        : [graph(0, 0.4, (t) => here.psi + t * rate), rate > 1e-8 ? "dashed rising" : "dashed"];
      return chart({
        title: "ψ along the direction d", name: "step length t",
        below: [[0, "0"], [0.25, "¼"], [0.5, "½"], [1, "1"]],
        curves: [[psi, "merit", "ψ(x + td)", 0.7], guide], heights: psi.map(([, v]) => v),
        dots: [[psi[0], "x"], ...trials.map((trial) => [[trial.t, trial.psi], "", trial])],
      });
    },

    // The error, α and ε of three runs against work, in an SVG of 340 by 340.
    work(state, here, runs) {
      const panels = [["error", "Distance to the solution", 24, 112], ["alpha", "Regularisation parameter α", 162, 59], ["epsilon", "Penalty parameter ε", 247, 59]];
      return panels.map(([quantity, title, top, height]) => {
        const { at, around, labels } = axes([46, top, 280, height], [-8, BUDGET], [-8.5, 2]);
        const curves = runs.map(([, rows]) => rows.map((row) => at([row.work, Math.max(Math.log10(row[quantity]), -8)])));
        const parts = runs.map(([method], k) => line(curves[k], method) + disc(curves[k].at(-1), 3, method));
        if (quantity === "error") parts.push(labels(runs.map(([method], k) => [curves[k].at(-1), METHODS[method], method]), curves.flat()));
        const last = quantity === "epsilon";
        return around(parts, title, last && "work (subproblems solved)", last ? undefined : [], [0, -3, -6].map((k) => [k, k ? `1e−${-k}` : 1]));
      }).join("");
    },
  };

  return { METHODS, CHARTS, short, line, view, ground, marks };
})();
