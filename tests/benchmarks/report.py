"""Turn results.json into the tables and the figure of the book's benchmark page."""

import json
import re
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import eqref

HERE = Path(__file__).parent
PAGE = HERE.parents[1] / "chapters/benchmark.md"
STYLES = {
    "solve": {"color": eqref.plot.COLORS["solve"], "marker": "o", "lw": 2.5},
    "Algorithm 2": {"color": eqref.plot.COLORS["algorithm2"], "marker": "+", "ls": "--"},
    "DAQP loop": {"color": "#888888", "marker": "s", "ls": ":"},
    "IPOPT": {"color": "#8C510A", "marker": "^", "ls": ":"},
    "extragradient": {"color": eqref.plot.COLORS["extragradient"], "marker": "v", "ls": ":"},
}
LABEL_OFFSETS = {
    "solve": (6, -11),
    "IPOPT": (-26, 7),
    "extragradient": (-40, 8),
    "Algorithm 2": (-14, 13),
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


def qp_table(rows):
    lines = []
    for solver in ("solve", "Clarabel"):
        own = [row for row in rows if row["solver"] == solver]
        times, right = [row["solve"] for row in own], sum(row["error"] <= 1e-6 for row in own)
        seconds = map(number, (sum(times), np.median(times), max(times)))
        lines.append([solver, f"{right} of {len(own)}", *seconds])
    return table(["solver", "solved to 10⁻⁶", "total (s)", "median (s)", "longest (s)"], lines)


def error(row):
    text = "< 1e-12" if row["error"] < 1e-12 else f"{row['error']:.0e}"
    return text if row.get("success", True) else f"{text}, failed"


def traffic_table(rows):
    lines = [[row["name"], row["solver"], number(row["solve"]), error(row)] for row in rows]
    return table(["problem", "solver", "time (s)", "error"], lines)


def underived_table(rows):
    lines = [
        [row["name"], str(row["n"]), number(row["solve"]), number(row["calls"]), error(row)]
        for row in rows
    ]
    return table(["model", "variables", "time (s)", "calls", "error"], lines)


def textbook_table(rows):
    lines = [
        [
            ours["name"],
            str(ours["right"]),
            str(ours["false"]),
            f"{number(ours['solve'])} ({number(ours['longest'])})",
            str(peer["right"]),
            number(peer["solve"]),
        ]
        for ours, peer in zip(rows[::2], rows[1::2])
    ]
    return table(["family", "right", "false", "time (s)", "SLSQP right", "time (s)"], lines)


def family_table(times, family):
    def cell(key):
        if key not in times:
            return "–"
        entry = times[key]
        is_slight = entry["build"] < entry["solve"] / 10
        build = "" if is_slight else f" ({number(entry['build'])})"
        return number(entry["solve"]) + build + ("" if entry["error"] <= 1e-6 else " †")

    sizes, solvers = ([*dict.fromkeys(key[i] for key in times if key[0] == family)] for i in (1, 2))
    rows = [[solver, *(cell((family, n, solver)) for n in sizes)] for solver in solvers]
    return table(["variables", *(f"{n:,}" for n in sizes)], rows)


def with_tables(page, results):
    """The page, with each table written anew between the two comments that mark its place."""
    times = medians(results)
    versions = ", ".join(f"{name} {version}" for name, version in results["versions"].items())
    sections = {
        "qps": qp_table(results["qps"]),
        "traffic": traffic_table(results["traffic"]),
        "textbook": textbook_table(results["textbook"]),
        "underived": underived_table(results["underived"]),
        "memory": f"The largest chain needs {number((results['memory'] or np.nan) / 1e9)} GB.",
        **{family: family_table(times, family) for family in ("Ellipsoids", "Cournot", "Chain")},
        "machine": f"The stored run used one core of: {results['machine']}; {versions}.",
    }
    for name, text in sections.items():
        place = rf"(<!-- {name} -->).*?(<!-- end -->)"
        page, count = re.subn(place, rf"\1\n\n{text}\n\n\2", page, flags=re.S)
        assert count == 1, name
    return page


def figure(results):
    plt.style.use("eqref.book")
    times, (fig, axes) = medians(results), plt.subplots(1, 2, figsize=(7.5, 4), sharey=True)
    for ax, family, title in zip(
        axes, ("Ellipsoids", "Chain"), ("Ellipsoids (dense)", "Chain (sparse)")
    ):
        for solver, style in STYLES.items():
            points = [
                (n, entry["solve"])
                for (kind, n, name), entry in times.items()
                if (kind, name) == (family, solver) and entry["error"] <= 1e-6
            ]
            if points:
                ax.loglog(*zip(*points), **style)
                offset = LABEL_OFFSETS.get(solver, (-12, 7))
                beside = {"xytext": offset, "textcoords": "offset points", "fontsize": 9.5}
                ax.annotate(solver, points[-1], color=style["color"], **beside)
        ax.set(xlabel="variables $n$", title=title, xlim=(None, 6 * ax.get_xlim()[1]))
    axes[0].set_ylabel("time to solve (ms)")
    return fig


if __name__ == "__main__":
    stored = json.loads((HERE / "results.json").read_text())
    PAGE.write_text(with_tables(PAGE.read_text("utf-8"), stored), "utf-8")
    figure(stored).savefig(HERE.parents[1] / "chapters/_static/benchmark.png", dpi=140)
