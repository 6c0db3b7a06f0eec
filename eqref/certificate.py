"""The verdict on a point. Stored results refer to this module; `checks` does the checking."""

from dataclasses import dataclass

from .errors import show
from .numerics.linalg import Array
from .tables import Table


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Table):
    """The verdict of `certify`. Its truth value is ``ok``.

    Attributes
    ----------
    ok : bool
        Whether the KKT conditions hold to within ``tol``, and no sample of values refutes them.
    violation : float
        The largest violation of a bound or constraint, in that constraint's own units.
    kkt_residual : float
        The worst of the three measures that must be at most ``tol``: feasibility, stationarity
        and complementarity. Each row is measured against its own terms, so the number is free of
        the units of f and c.
    gap : float
        An upper bound on the true gap, sup {-f(x, y) : y in C}, in the units of f. Towards a
        missing bound, it may be local: a slope within ``tol`` is left out, and a steeper one
        makes it infinite. `certify` looks for the least such bound, and a run takes the one that
        its multipliers give.
    gains : ndarray or None
        For a game, the cost that each player saves by the best reply that a local search finds.
        At an infeasible point it can be negative, or NaN if the player has no feasible move. Only
        `certify` computes it, so a `Result` has None. In a convex game ``gap`` bounds every gain.
    tol : float
        As asked for, but at least 1e-3 if a function computes in float32.
    message : str
    """

    ok: bool
    violation: float
    kkt_residual: float
    gap: float
    gains: Array | None
    tol: float
    message: str

    def __bool__(self) -> bool:
        return self.ok

    def _rows(self) -> list[tuple[str, str]]:
        rows = [("ok", str(self.ok)), ("message", self.message)]
        rows += [(k, f"{getattr(self, k):.2g}") for k in ("violation", "kkt_residual", "gap")]
        return rows + ([] if self.gains is None else [("gains", show(self.gains))])
