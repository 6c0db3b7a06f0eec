"""Time eqref and its peers on one thread, and store the results: `make bench`."""

import json
import os
import platform
import subprocess
import sys
import time
import timeit
from importlib.metadata import version
from pathlib import Path

# Thread counts are read when a library loads, so they are set before any import of one.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
if hasattr(os, "sched_setaffinity"):  # JAX obeys nothing else
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import numpy as np  # noqa: E402
from families import Chain, Cournot, Ellipsoids  # noqa: E402
from solvers import SOLVERS  # noqa: E402

import eqref  # noqa: E402

HERE = Path(__file__).parent
ACCURACY, SEEDS = 1e-6, (0, 1, 2)
OURS, NEWTON = ["solve", "Algorithm 1", "Algorithm 2"], ["DAQP loop", "IPOPT"]
CASES = [
    (Ellipsoids, 10, [*OURS, *NEWTON, "extragradient"]),
    (Ellipsoids, 100, [*OURS, *NEWTON, "extragradient"]),
    (Ellipsoids, 300, [*OURS, *NEWTON]),
    (Ellipsoids, 1000, [*OURS, "DAQP loop"]),
    (Cournot, 50, [*OURS, "solve, costs only", *NEWTON, "extragradient", "nashopt"]),
    (Chain, 1000, [*OURS, "IPOPT"]),
    (Chain, 10_000, [*OURS, "IPOPT"]),
    (Chain, 100_000, OURS),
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
        "import resource, eqref, families\n"
        "assert eqref.solve(families.Chain(100_000, 0).problem()).success\n"
        "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)"
    )
    if sys.platform == "win32":
        return None
    size = int(subprocess.check_output([sys.executable, "-c", code], cwd=HERE))
    return size * (1 if sys.platform == "darwin" else 1024)


def subproblem_time(problem):
    x = np.array([0.75, 1.0])
    return min(timeit.repeat(lambda: eqref.gap(problem, x), number=500, repeat=10)) / 500


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor()


def main():
    exact = eqref.examples.shifted_example()
    plain = eqref.variational_inequality(
        lambda x: [x[0] + x[1] - 3.8, x[1] - x[0] - 3.4],
        2,
        constraints=lambda x: x @ x - 1,
        bounds=(-1, 1),
    )
    packages = "numpy", "scipy", "daqp", "piqp", "casadi", "cvxpy", "nashopt", "jax"
    results = {
        "machine": f"{processor()}, {platform.system()}, Python {platform.python_version()}",
        "versions": {name: version(name) for name in packages},
        "subproblem": {"exact": subproblem_time(exact), "differences": subproblem_time(plain)},
        "memory": peak_memory(),  # first, because a child's peak starts from its parent's
        "runs": [],
    }
    for name in [*NEWTON, "extragradient"]:  # load the libraries before anything is timed
        SOLVERS[name](Ellipsoids(10, 0), 1e-3)()
    for kind, n, names in CASES:
        for seed in SEEDS:
            family = kind(n, seed)
            reference = eqref.solve(family.problem(), tol=1e-12)
            assert family.kkt_error(reference.x) < 1e-9
            family.alpha = reference.history.alpha[-1]
            for name in names:
                row = {"family": kind.__name__, "n": n, "seed": seed, "solver": name}
                results["runs"].append(row | measure(name, family, reference.x))
                print(results["runs"][-1], flush=True)
    (HERE / "results.json").write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    main()
