"""The manual's JAX example, which the book shows but does not run."""

import json
import os
import re
import subprocess
import sys
from importlib.util import find_spec

import nbformat
import numpy as np
import pytest
from scipy.optimize import brentq
from sources import ROOT

FLOAT64 = 'jax.config.update("jax_enable_x64", True)\n'
REPORT = """
import json
print(json.dumps({
    "success": result.success, "message": result.message, "tol": result.certificate.tol,
    "answer": [*result.x, *result.multipliers],
}))
"""

needs_jax = pytest.mark.skipif(
    find_spec("jax") is None and not os.environ.get("EQREF_REQUIRE_JAX"),
    reason="JAX is not installed: run `make jax`",
)


def example():
    cells = nbformat.read(ROOT / "chapters" / "your-own-problem.ipynb", 4).cells
    text = "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    (code,) = [b for b in re.findall(r"```python\n(.*?)```", text, re.S) if "import jax" in b]
    return code


def run(code):
    """The printed lines, and the result. JAX's precision is global, so it gets its own process."""
    done = subprocess.run(
        [sys.executable, "-c", code + REPORT],
        cwd=ROOT,
        env=os.environ | {"JAX_PLATFORMS": "cpu", "JAX_ENABLE_X64": "0"},
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert done.returncode == 0, done.stderr
    *printed, report = done.stdout.splitlines()
    return printed, json.loads(report)


def derived():
    """The outputs and the multiplier λ, from 100 - S - x_i - cost_i = 2 λ e_i x_i and the cap."""
    cost, e = np.array([10, 20, 30]), np.array([1.5, 1.0, 0.5])

    def outputs(multiplier):
        share = 1 / (1 + 2 * multiplier * e)
        total = share @ (100 - cost) / (1 + share.sum())
        return share * (100 - cost - total)

    multiplier = brentq(lambda m: e @ outputs(m) ** 2 - 600, 0, 10, xtol=1e-14)
    return np.append(outputs(multiplier), multiplier)


def promised(code):
    return re.findall(r"print\(.*# (.*)", code)


def test_the_example_promises_the_derived_answer():
    assert promised(example()) == [str(derived()[:3].round(4))]


@needs_jax
def test_the_example_finds_the_equilibrium():
    printed, result = run(example())
    assert printed == promised(example())
    assert result["success"] and result["tol"] == 1e-6 and "float32" not in result["message"]
    np.testing.assert_allclose(result["answer"], derived(), rtol=1e-7)


@needs_jax
def test_in_single_precision_it_claims_three_digits_and_says_why():
    assert FLOAT64 in example()
    _, result = run(example().replace(FLOAT64, ""))
    assert result["success"] and result["tol"] == 1e-3 and "float32" in result["message"]
    np.testing.assert_allclose(result["answer"], derived(), rtol=1e-3)
