"""The paper, in the order in which to read it.

subproblem.py   y_α(x) and its multipliers; from them φ_α, ψ and the check of Theorem 3.1
algorithms.py   Algorithms 1 and 2 and the null-step method, step for step
objective.py    f(x, ·) + α h(x, ·), for a subproblem that is not one quadratic program
gap.py          the public functions for φ_α, ψ and the check
methods.py      the public functions for the three methods: defaults, checks, and the run
classical.py    the classical gap function over C itself, for comparison

Names are the paper's: ``alpha`` is α, ``epsilon`` is ε, ``rho`` is ρ, and d = y_α(x) - x. One thing
is more general than there. The polyhedron D may cut the feasible set, C = {x in D : c(x) <= 0},
so that bounds and linear constraints need no penalty.

The first two files are the mathematics. These names come from outside the folder:

model           f, c and D: ``model.C`` is the feasible set, and ``model.box`` the bounds in D
force           F(x) = ∇ᵧf(x, x). A variational inequality has f(x, y) = <F(x), y - x>
region          P(x), written as the set of steps y - x; ``region.seen_from(z)`` is region - z
Point           x with F(x), c(x) and that region
Step            the answer of a QP: d, the multipliers ``of_rows`` and those ``of_bounds``
run             the loop that drives a method, stops it, and checks its answer with `certify`
"""
