"""The mathematics of constrained wrapped least squares: arrays in, arrays out."""

from cwls_attitude.solver.fix import Fix, solve

__all__ = ["Fix", "solve"]
