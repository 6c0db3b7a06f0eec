"""Linear algebra, QP and LP solvers, and finite differences. Nothing here knows a problem."""
