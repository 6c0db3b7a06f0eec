"""Time eqref and its peers on one thread, and store the results.

In tests/: python -m benchmarks.run FOLDER, where FOLDER holds the data that public.py describes.
"""

import json
import os
import platform
import subprocess
import sys
import time
import warnings
from functools import partial
from importlib.metadata import version
from pathlib import Path

# Thread counts are read when a library loads, so they are set before any import of one.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
if hasattr(os, "sched_setaffinity"):  # JAX obeys nothing else
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import numpy as np  # noqa: E402

import eqref  # noqa: E402

from . import public, textbook, underived  # noqa: E402
from .families import Chain, Cournot, Ellipsoids  # noqa: E402
from .solvers import SOLVERS, clarabel_qp, ipopt_traffic  # noqa: E402

HERE = Path(__file__).parent
ACCURACY, SEEDS = 1e-6, (0, 1, 2)
OURS = ["solve", "Algorithm 1", "Algorithm 2", "projection and contraction"]
NEWTON, TEXTBOOK_SEEDS = ["DAQP loop", "IPOPT"], range(20)
CASES = [
    (Ellipsoids, 10, [*OURS, *NEWTON, "extragradient"]),
    (Ellipsoids, 100, [*OURS, *NEWTON, "extragradient"]),
    (Ellipsoids, 300, [*OURS, *NEWTON]),
    (Ellipsoids, 1000, [*OURS, "DAQP loop"]),
    (Cournot, 50, [*OURS, "solve, costs only", *NEWTON, "extragradient", "nashopt"]),
    (Chain, 1000, [*OURS, "IPOPT"]),
    (Chain, 10_000, [*OURS, "IPOPT"]),
    (Chain, 100_000, ["solve"]),
    (Chain, 1_000_000, ["solve"]),
]


def measure(name, family, reference):
    """Time a solver at the loosest of its tolerances that reaches ACCURACY."""
    for tol in 10.0 ** -np.arange(5, 13):
        start = time.perf_counter()
        run = SOLVERS[name](family, tol)
        build, times = time.perf_counter() - start, []
        for _ in range(15):
            start = time.perf_counter()
            x = run()
            compiling = getattr(run, "compiling", 0.0)
            times.append(time.perf_counter() - start - compiling)
            build, error = build + compiling, float(np.abs(x - reference).max())
            if not error <= ACCURACY or sum(times) + compiling > 1.5:
                break
        if error <= ACCURACY:
            break
    return {"build": build, "solve": min(times), "error": error, "tol": tol}


def peak_memory():
    """Bytes used by a fresh process that solves the largest chain; None on Windows."""
    code = (
        "import resource, eqref\nfrom benchmarks import families\n"
        "assert eqref.solve(families.Chain(1_000_000, 0).problem()).success\n"
        "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    )
    if sys.platform == "win32":
        return None
    size = int(subprocess.check_output([sys.executable, "-c", code], cwd=HERE.parent))
    return size * (1 if sys.platform == "darwin" else 1024)


def fastest(run, repeats=3):
    """The answer, and the least time of a few runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = run()
        times.append(time.perf_counter() - start)
    return answer, min(times)


def solved(problem, x0=None):
    """The result, and its time and the calls of the model's functions."""
    before = problem.model.box.calls
    result, seconds = fastest(lambda: eqref.solve(problem, x0))
    calls = (problem.model.box.calls - before) // 3
    return result, {
        "solve": seconds,
        "success": result.success,
        "systems": result.nlin,
        "calls": calls,
    }


def quadratic_programs(folder):
    for qp in public.maros_meszaros(folder / "maros-meszaros"):
        result, row = solved(qp.problem())
        yield row | {"name": qp.name, "n": qp.n, "solver": "solve", "error": qp.error(result.x)}
        x, seconds = fastest(clarabel_qp(qp))
        yield {"name": qp.name, "solver": "Clarabel", "solve": seconds, "error": qp.error(x)}


def traffic(folder):
    """Each answer is checked by shortest paths, with the multipliers of a cap added as tolls."""
    net = public.Traffic(folder / "sioux-falls")
    free, row = solved(net.problem())
    yield row | {"name": "no cap", "solver": "solve", "error": net.error(free.x)}
    x, seconds = fastest(ipopt_traffic(net))
    yield {"name": "no cap", "solver": "IPOPT", "solve": seconds, "error": net.error(x)}

    result, row = solved(net.problem(link_cap=2))
    tolls, use = result.constraint_multipliers[1], net.total @ result.x / (2 * net.capacity)
    error = max(net.error(result.x, tolls), use.max() - 1, tolls @ (1 - use) / tolls.sum())
    yield row | {"name": "links capped", "solver": "solve", "error": error}

    cap = 0.985 * net.hours(free.x)
    result, row = solved(net.problem(hours_cap=cap))
    tolls = result.constraint_multipliers[1] * net.marginal_times(net.total @ result.x)
    error = max(net.error(result.x, tolls), abs(net.hours(result.x) / cap - 1))
    yield row | {"name": "hours capped", "solver": "solve", "error": error}


def without_derivatives():
    for name, build in underived.MODELS.items():
        problem, error = build()
        with np.errstate(all="ignore"):
            result, row = solved(problem)
        yield row | {"name": name, "n": problem.n, "error": error(result.x)}


def textbook_models():
    """Each family's right answers, false claims of success, and times."""
    for name, draw in textbook.FAMILIES.items():
        ours, peer = [], []
        for seed in TEXTBOOK_SEEDS:
            case = draw(np.random.default_rng(seed))
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                result, seconds = fastest(partial(eqref.solve, case.problem()), 1)
                is_right = bool(case.is_right(result.x))
                ours.append((result.success and is_right, result.success and not is_right, seconds))
                x, seconds = fastest(case.sweeps, 1)
                peer.append((bool(case.is_right(x)), False, seconds))
        for solver, runs in ("solve", ours), ("SLSQP", peer):
            right, false, times = zip(*runs)
            counts = {"runs": len(runs), "right": sum(right), "false": sum(false)}
            yield {
                "name": name,
                "solver": solver,
                "solve": np.median(times),
                "longest": max(times),
            } | counts


def families():
    for name in [*NEWTON, "extragradient"]:  # load the libraries before anything is timed
        SOLVERS[name](Ellipsoids(10, 0), 1e-3)()
    for kind, n, names in CASES:
        for seed in SEEDS if n < 1_000_000 else SEEDS[:1]:
            family = kind(n, seed)
            reference = eqref.solve(family.problem(), tol=1e-12)
            assert family.kkt_error(reference.x) < 1e-9
            family.alpha = reference.history.alpha[-1]
            for name in names:
                row = {"family": kind.__name__, "n": n, "seed": seed, "solver": name}
                yield row | measure(name, family, reference.x)


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def main(folder):
    packages = "numpy", "scipy", "daqp", "piqp", "casadi", "clarabel", "cvxpy", "nashopt", "jax"
    results = {
        "machine": f"{processor()}, {platform.system()}, Python {platform.python_version()}",
        "versions": {name: version(name) for name in packages},
        "memory": peak_memory(),  # first, because a child's peak starts from its parent's
    }
    parts = {
        "qps": quadratic_programs(folder),
        "traffic": traffic(folder),
        "underived": without_derivatives(),
        "textbook": textbook_models(),
        "runs": families(),
    }
    for part, rows in parts.items():
        for row in rows:
            results.setdefault(part, []).append(row)
            print(row, flush=True)
    (HERE / "results.json").write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    if len(sys.argv) != 2 or not Path(sys.argv[1], "maros-meszaros").is_dir():
        sys.exit(f"Give the folder of the public data: make bench DATA=folder\n\n{public.__doc__}")
    main(Path(sys.argv[1]))
