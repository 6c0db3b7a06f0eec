// The live figure: its scenes, its words and its controls. In the built book it stands in for the
// still of a cell with the tags "live-figure" and "live-LAYER", where LAYER is a key of LAYERS.

(() => {
  "use strict";

  const { PROBLEMS, dot, norm, move, distance, clamp, intoD, gap, slope, nextMove, run } = liveMath;
  const { METHODS, CHARTS, short, line, view, ground, marks } = liveDraw;

  // ---- A scene is a first state, the parts to show, a chart, and a note on what to try.

  const FIRST = { problem: "shifted", alpha: 1, epsilon: 0.75, zoom: 1, trail: [] };
  const WIND = {
    x: [-0.2, 0.1], show: ["field", "downwind"], chart: "wall",
    note: "The puck is at x, and every move into the green part of the rink goes with the wind. Drag x until no green is left. Then take the scenes above in turn: each adds one piece of the method.",
  };
  const SUBPROBLEM = {
    x: [0.9, 0.3], alpha: 7, show: ["field", "polygon", "d"], chart: "subproblem",
    note: "Linearising the constraint at x gives the polygon P(x), which contains the disc wherever you drag x. The point y minimises f plus a regularisation term over P(x), and a larger α holds it closer to x.",
  };
  const GAP = {
    x: [0.85, 0.9], zoom: 3.2, show: ["phi", "polygon", "d"], chart: "section",
    note: "The gap φ is what the move from x to y gains. Drag x in and out of the disc. On the disc φ is lowest at the solution x*, where it is zero, but outside it can be negative.",
  };
  const PENALTY = {
    x: [0.85, 0.9], epsilon: 2, zoom: 3.2, show: ["psi"], chart: "section",
    note: "Outside the disc, ψ adds to the gap the violation divided by ε. Lower ε until the orange region is gone, so that x* is the lowest point. Zoom in to see whether any is left.",
  };
  const CHECK = {
    x: [0.67, 0.93], epsilon: 4, zoom: 3.2, show: ["psi", "check", "d"], chart: "along",
    note: "Outside the disc, the multiplier check asks that 1/ε be at least the subproblem’s multiplier λ. Drag x through the hatched region, where it fails. In the red part d leads uphill. Lower ε, and both shrink away.",
  };
  const STEPS = {
    x: [0, 0], show: ["field", "polygon", "psi", "check", "d", "steps"], chart: "along",
    note: "Take one step at a time, and the view follows. The line search rejects the hollow points and accepts the blue one. Drag x for another start.",
  };
  const RUNS = { x: [1, 0.5], show: ["runs"], chart: "work" };
  const LAYERS = {
    method: { Wind: WIND, Subproblem: SUBPROBLEM, Gap: GAP, Penalty: PENALTY, Check: CHECK, Steps: STEPS },
    gap: { "The subproblem": { ...SUBPROBLEM, alpha: 4, show: ["phi", ...SUBPROBLEM.show] }, "The gap, close up": GAP },
    penalty: {
      "Too light": PENALTY,
      "Nearly enough": {
        ...PENALTY, x: [0.612, 0.81], epsilon: 0.55, zoom: 16,
        note: "A pocket of orange is left beside x*. Lower ε. With α = 1 the pocket goes at ε = 0.5, where the penalty weight 1/ε reaches the multiplier 2 of the solution.",
      },
      Exact: {
        ...PENALTY, epsilon: 0.25,
        note: "Here x* is the lowest point of ψ, however far you zoom in. It lies in a crease along the wall, which grows sharper as you lower ε.",
      },
    },
    descent: {
      "Fails, uphill": CHECK,
      "Fails, downhill": {
        ...CHECK, x: [0.95, 0.62],
        note: "The check fails here too, and yet d leads downhill: the check is sufficient for descent, but not necessary. Drag x to find where the slope changes sign.",
      },
      Passes: {
        ...CHECK, epsilon: 0.53,
        note: "With this ε the check passes at x, and d leads downhill. Drag x, zoom and set α as you like: the red region never leaves the hatched one.",
      },
    },
    compare: {
      "Example 2.1": {
        ...RUNS, problem: "example",
        note: "Drag the start x, or set the first α: only the null-step method sends α and ε to zero. Other settings are the defaults, and a run is cut off after 600 subproblems.",
      },
      "Shifted example": {
        ...RUNS, zoom: 3.2,
        note: "Here the solution lies on the boundary. Drag the start x, raise the first α to about 5, or zoom in on the zigzag.",
      },
    },
  };

  // Each slider sets a power of 2: its label, the exponent's range, and the parts that need it.
  const SLIDERS = {
    alpha: ["α", -3, 4, ["d", "psi", "runs"]],
    epsilon: ["ε", -5, 4, ["psi"]],
    zoom: ["zoom", 0, 9, ["phi", "psi", "runs"]],
  };
  const KEY = [ // the part, the class of its swatch, and its meaning
    ["field", "wind", "the field −F"], ["downwind", "downwind", "f(x, y) < 0"], ["polygon", "polygon", "P(x)"],
    ["phi", "positive", "φ > 0"], ["phi", "negative", "φ < 0"], ["psi", "positive", "ψ > 0"], ["psi", "negative", "ψ < 0"],
    ["check", "fails", "check fails"], ["check", "uphill", "d leads uphill"],
  ];

  // ---- The words under the chart.

  const number = (name, value) => `<b data-name="${name}">${short(value)}</b>`;
  const swatch = (shape) => `<svg class="swatch" viewBox="0 0 24 12" aria-hidden="true">${shape}</svg>`;

  function readout(state, at) {
    const has = (part) => state.show.includes(part);
    const pair = (name) => `${name} = (<b data-name="${name}">${at[name].map((value) => short(value, 4)).join(", ")}</b>)`;
    const lines = [`${pair("x")} is ${at.violation > 1e-12 ? "outside" : "in"} the disc.`];
    if (has("downwind")) {
      const least = -norm(at.F) - dot(at.F, at.x);
      const verdict = at.violation > 1e-12 ? "A solution must lie in the disc." : least < -1e-9 ? "The puck cannot rest here." : "The puck is at rest.";
      lines.push(`The least f(x, y) on the disc is ${number("least", least)}.`, verdict);
    } else if (!has("psi")) lines.push(`The minimiser is ${pair("y")}.`, `The gap is φ = ${number("phi", at.phi)}.`);
    else lines.push(`Gap ${number("phi", at.phi)}, penalty ${number("penalty", at.psi - at.phi)}.`, `Their sum is ψ = ${number("psi", at.psi)}.`);
    if (has("check")) {
      const sides = `1/ε = ${number("weight", 1 / state.epsilon)} ${at.passes ? "≥" : "<"} λ = ${number("lambda", at.lambda)}`;
      const { kind, trials } = nextMove(state);
      const rate = slope(state, at);
      lines.push(`The check ${at.passes ? "passes" : "<mark>fails</mark>"}: ${at.violation ? sides : "nothing is violated"}.`);
      if (kind === "stop") lines.push("‖d‖ ≤ 0.001, so the method stops.");
      else lines.push(`d leads ${rate > 1e-8 ? "<mark>uphill</mark>" : "downhill"}, with slope ${number("slope", rate)}.`);
      if (has("steps") && kind === "step") lines.push(`Step ${state.trail.length + 1} will have length t = ${number("t", trials.at(-1).t)}.`);
    }
    return lines.map((words) => `<div>${words}</div>`).join("");
  }

  function table(runs) {
    const rows = runs.map(([method, past]) => {
      const { alpha, epsilon, error, work, done } = past.at(-1);
      const cells = [short(alpha, 2), short(epsilon, epsilon < 0.1 ? 2 : 3), short(error, 2), done ? work : `${work}+`];
      return `<tr><th scope="row">${swatch(line([[0, 6], [24, 6]], method))} ${METHODS[method]}</th><td>${cells.join("</td><td>")}</td></tr>`;
    });
    return `<table><thead><tr><th>method</th><th>last α</th><th>last ε</th><th>error</th><th>work</th></tr></thead><tbody>${rows.join("")}</tbody></table>`;
  }

  // ---- The controls.

  function mount(cell, layer) {
    const scenes = LAYERS[layer];
    const figure = document.createElement("div");
    figure.className = `live-figure ${layer}`;
    figure.innerHTML = `
      <div class="scenes" role="group" aria-label="Scenes">${Object.keys(scenes).map((name) => `<button>${name}</button>`).join("")}</div>
      <div class="note"></div>
      <div class="plane">
        <svg viewBox="0 0 340 340" role="img"><g class="ground"></g><g class="marks"></g></svg>
        <button class="handle" title="Drag x, or use the arrow keys" aria-label="The point x. Move it with the arrow keys."></button>
      </div>
      <div class="key"></div>
      <div class="controls">
        <div class="actions"><button class="next"></button><button class="back">Back</button></div>
        ${Object.entries(SLIDERS).map(([name, [label, min, max]]) =>
          `<label>${label} <input name="${name}" type="range" min="${min}" max="${max}" step="0.125"><span></span></label>`).join("")}
      </div>
      <svg class="chart" viewBox="0 0 340 ${layer === "compare" ? 340 : 230}" role="img"></svg>
      <div class="readout" aria-live="polite"></div>`;
    cell.append(figure);
    const find = (selector) => figure.querySelector(selector);
    const [plane, handle] = [find(".plane"), find(".handle")];
    const [tabs, sliders] = [".scenes button", "input"].map((selector) => [...figure.querySelectorAll(selector)]);
    let state, earlier, groundFor, animation;

    function draw() {
      const { show, x, problem, alpha, epsilon, zoom } = state;
      const [at, sight] = [gap(state, x), view(state)];
      const runs = show.includes("runs") ? Object.keys(METHODS).map((method) => [method, run(method, state)]) : [];
      const settings = `${[show, problem, alpha, epsilon, zoom]}`;
      if (settings !== groundFor) find(".ground").innerHTML = ground(state);
      groundFor = settings;
      find(".marks").innerHTML = marks(state, runs);
      find(".chart").innerHTML = CHARTS[state.chart](state, at, runs);
      find(".readout").innerHTML = runs.length ? table(runs) : readout(state, at);
      for (const picture of figure.querySelectorAll("[role=img]")) picture.ariaLabel = picture.querySelector(".title").textContent;
      for (const slider of sliders) {
        slider.value = Math.log2(state[slider.name]);
        slider.ariaValueText = slider.nextSibling.textContent = short(state[slider.name]);
      }
      find(".next").textContent = { step: "Take a step", halve: "Halve ε", stop: "Start again" }[nextMove(state).kind];
      find(".back").disabled = !earlier.length;
      // If x is out of view, its handle waits at the edge.
      [handle.style.left, handle.style.top] = sight.at(sight.into(x)).map((value) => `${value / 3.4}%`);
      handle.classList.toggle("away", distance(sight.into(x), x) > 0);
    }

    function set(change) {
      cancelAnimationFrame(animation);
      state = { ...state, ...change };
      draw();
    }

    function open(tab) {
      const scene = scenes[tab.textContent];
      const has = (part) => scene.show.includes(part);
      for (const other of tabs) other.ariaPressed = other === tab;
      for (const slider of sliders) slider.parentNode.hidden = !SLIDERS[slider.name][3].some(has);
      find(".actions").hidden = !has("steps");
      find(".note").textContent = scene.note;
      find(".key").innerHTML = KEY.filter(([part]) => has(part)).map(([, kind, words]) => {
        const shape = kind === "wind" ? line([[2, 6], [22, 6], [17, 3], [22, 6], [17, 9]], kind) : `<rect class="${kind}" x="1" y="1" width="22" height="10"/>`;
        return `<span>${swatch(shape)} ${words}</span>`;
      }).join("");
      earlier = [];
      set({ ...FIRST, ...scene });
    }

    // Glide to the closest view that holds x, y and the point before, unless this one nearly is it.
    function followRun() {
      const points = [state.x, gap(state, state.x).y, ...state.trail.slice(-1)];
      const holds = (zoom) => points.every((point) => distance(view({ ...state, zoom: 1.05 * zoom }).into(point), point) < 1e-12);
      let zoom = 2 ** SLIDERS.zoom[2];
      while (zoom > 1 && !holds(zoom)) zoom /= Math.SQRT2;
      const [from, to, start] = [state.zoom, Math.max(zoom, 1), performance.now()];
      if (from <= to && to < 1.9 * from) return;
      if (matchMedia("(prefers-reduced-motion: reduce)").matches) return set({ zoom: to });
      (function glide() {
        const share = clamp((performance.now() - start - 200) / 500, 0, 1);
        set({ zoom: from * (to / from) ** (share * share * (3 - 2 * share)) });
        if (share < 1) animation = requestAnimationFrame(glide);
      })();
    }

    find(".next").onclick = () => {
      const { kind, change } = nextMove(state);
      if (kind === "stop" && !earlier.length) return open(find("[aria-pressed=true]"));
      if (kind === "stop") return set(earlier.splice(0)[0]);
      earlier.push(state);
      set({ ...change, trail: kind === "step" ? [...state.trail, state.x] : state.trail });
      followRun();
    };
    find(".back").onclick = () => set(earlier.pop());
    for (const tab of tabs) tab.onclick = () => open(tab);
    for (const slider of sliders) slider.oninput = () => set({ [slider.name]: +(2 ** slider.value).toPrecision(2) });

    const digits = () => Math.round(2 + Math.log10(state.zoom));

    // A new start, rounded to about a pixel. Near the solution it snaps to it.
    function startAt(point, snap = 0) {
      const [sight, goal] = [view(state), PROBLEMS[state.problem].solution];
      const x = intoD(sight.into(point).map((value) => +value.toFixed(digits())));
      earlier = [];
      set({ x: distance(x, goal) < snap * sight.half ? goal : x, trail: [] });
    }

    function follow({ clientX, clientY }) {
      const { left, top, width } = plane.getBoundingClientRect();
      startAt(view(state).point([clientX - left, clientY - top].map((value) => (340 * value) / width)), 0.035);
    }

    plane.onpointerdown = (event) => {
      // A finger drags only the handle, so that the rest of the picture still scrolls the page.
      if (event.button || (event.pointerType === "touch" && event.target !== handle)) return;
      event.preventDefault();
      plane.setPointerCapture(event.pointerId);
      handle.focus({ preventScroll: true, focusVisible: false });
      follow(event);
    };
    plane.onpointermove = (event) => plane.hasPointerCapture(event.pointerId) && follow(event);
    plane.onpointerup = (event) => event.button || follow(event); // also a tap
    figure.onkeydown = (event) => {
      const arrow = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowDown: [0, -1], ArrowUp: [0, 1] }[event.key];
      if (!arrow) return;
      event.stopPropagation(); // elsewhere the arrow keys may turn the page
      if (event.target !== handle) return;
      event.preventDefault();
      startAt(move(view(state).into(state.x), (event.shiftKey ? 1 : 5) / 10 ** digits(), arrow));
    };
    open(tabs[0]);
  }

  document.addEventListener("DOMContentLoaded", () => {
    for (const layer of Object.keys(LAYERS)) {
      for (const cell of document.querySelectorAll(`.tag_live-figure.tag_live-${layer}`)) mount(cell, layer);
    }
  });
})();
