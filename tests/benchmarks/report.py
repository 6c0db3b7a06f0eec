"""Turn results.json into the tables and the figure of the book's benchmark page."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import eqref

HERE = Path(__file__).parent
STYLES = {
    "solve": {"color": eqref.plot.COLORS["solve"], "marker": "o", "lw": 2.5},
    "Algorithm 1": {"color": eqref.plot.COLORS["algorithm1"], "marker": "x", "ls": "--"},
    "Algorithm 2": {"color": eqref.plot.COLORS["algorithm2"], "marker": "+"},
    "DAQP loop": {"color": "#222222", "marker": "s", "ls": ":"},
    "IPOPT": {"color": "#CC79A7", "marker": "^", "ls": ":"},
    "extragradient": {"color": "#888888", "marker": "v", "ls": ":"},
}


def medians(results):
    """(family, n, solver) -> median build and solve times in ms, and the worst error."""
    groups = {}
    for run in results["runs"]:
        groups.setdefault((run["family"], run["n"], run["solver"]), []).append(run)
    return {
        key: {name: 1e3 * np.median([run[name] for run in runs]) for name in ("build", "solve")}
        | {"error": np.max([run["error"] for run in runs])}
        for key, runs in groups.items()
    }


def number(value):
    return f"{float(f'{value:.2g}'):,.6g}"


def table(header, rows):
    return "\n".join(
        "| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def targets(results, times):
    def ratio(family, n, peer, ours="solve", parts=("solve",)):
        slow, fast = (sum(times[family, n, name][part] for part in parts) for name in (peer, ours))
        return slow / fast

    def at_least(what, value, goal):
        return [what, f"≥ {goal}×", f"{number(value)}×", "met" if value >= goal else "**missed**"]

    def at_most(what, value, goal, unit):
        return [
            what,
            f"≤ {goal}{unit}",
            number(value) + unit,
            "met" if value <= goal else "**missed**",
        ]

    game = "Cournot", 50, "nashopt", "solve, costs only"
    large, small = (times["Chain", n, "solve"]["solve"] for n in (100_000, 10_000))
    rows = [
        at_least("ellipsoids, n = 100, against IPOPT", ratio("Ellipsoids", 100, "IPOPT"), 5),
        at_least("ellipsoids, n = 300, against IPOPT", ratio("Ellipsoids", 300, "IPOPT"), 10),
        at_least(
            "ellipsoids, n = 300, against the DAQP loop", ratio("Ellipsoids", 300, "DAQP loop"), 3
        ),
        at_least(
            "ellipsoids, n = 1,000, against the DAQP loop",
            ratio("Ellipsoids", 1000, "DAQP loop"),
            3,
        ),
        at_least(
            "50 firms from costs alone, against nashopt with its compilation",
            ratio(*game, ("build", "solve")),
            50,
        ),
        at_least("the same, without its compilation", ratio(*game), 50),
        at_most("chain, n = 100,000: time", large / 1e3, 30, " s"),
        at_most("chain, n = 100,000: peak memory", (results["memory"] or np.nan) / 1e9, 2, " GB"),
        at_most("chain: time at n = 100,000 over that at 10,000", large / small, 20, "×"),
        at_most(
            "one 2-D subproblem, with derivatives",
            1e3 * results["subproblem"]["exact"],
            0.1,
            "\xa0ms",
        ),
        at_most(
            "the same, with finite differences",
            1e3 * results["subproblem"]["differences"],
            0.1,
            "\xa0ms",
        ),
    ]
    return table(["measure", "target", "result", "verdict"], rows)


def family_table(times, family):
    def cell(key):
        if key not in times:
            return "not run"
        entry = times[key]
        build = number(entry["build"]) if entry["build"] >= 1 else "<1"
        return f"{number(entry['solve'])} ({build})" + ("" if entry["error"] <= 1e-6 else " †")

    sizes, solvers = ([*dict.fromkeys(key[i] for key in times if key[0] == family)] for i in (1, 2))
    rows = [[solver, *(cell((family, n, solver)) for n in sizes)] for solver in solvers]
    return table(["solver", *(f"n = {n:,}" for n in sizes)], rows)


def tables(results):
    """Markdown sections, each between the comments that the page includes it by."""
    times = medians(results)
    versions = ", ".join(f"{name} {version}" for name, version in results["versions"].items())
    sections = {
        "targets": targets(results, times),
        **{family: family_table(times, family) for family in ("Ellipsoids", "Cournot", "Chain")},
        "machine": f"The stored run used one core of: {results['machine']}; {versions}.",
    }
    return "".join(f"<!-- {name} -->\n{text}\n<!-- end -->\n\n" for name, text in sections.items())


def figure(results):
    plt.style.use("eqref.book")
    times, (fig, axes) = medians(results), plt.subplots(1, 2, figsize=(7.5, 4), sharey=True)
    for ax, family, title in zip(
        axes, ("Ellipsoids", "Chain"), ("ellipsoids (dense)", "chain (sparse)")
    ):
        for solver, style in STYLES.items():
            points = [
                (n, entry["solve"])
                for (kind, n, name), entry in times.items()
                if (kind, name) == (family, solver) and entry["error"] <= 1e-6
            ]
            if points:
                ax.loglog(*zip(*points), label=solver, **style)
        ax.set(xlabel="variables $n$", title=title)
    axes[0].set_ylabel("time to solve (ms)")
    fig.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return fig


if __name__ == "__main__":
    stored = json.loads((HERE / "results.json").read_text())
    (HERE / "tables.md").write_text(tables(stored), encoding="utf-8")
    figure(stored).savefig(HERE.parents[1] / "chapters/_static/benchmark.png", dpi=140)
