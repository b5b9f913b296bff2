"""Perturbation to any order around identical households, after Mertens and Judd (2018)."""

from hajax.symmetric._expansion import Expansion
from hajax.symmetric._solution import Solution
from hajax.symmetric._solve import solve, solve_to_tolerance

__all__ = ["Expansion", "Solution", "solve", "solve_to_tolerance"]
