"""Small-noise expansions around today's population, after Bhandari, Evans, Golosov and Sargent."""

from hajax.small_noise._population import Population
from hajax.small_noise._simulation import Simulation
from hajax.small_noise._solution import Solution
from hajax.small_noise._solve import solve

__all__ = ["Population", "Simulation", "Solution", "solve"]
