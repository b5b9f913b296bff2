"""Heterogeneous-agent economies to second order, in JAX."""

from hajax._first_order.households import HouseholdPaths
from hajax._first_order.solution import FirstOrder, first_order
from hajax._grids.chains import Chain, rouwenhorst, tauchen
from hajax._grids.grid import Grid, log_grid
from hajax._model.model import AR1, Model, complementary
from hajax._model.utility import crra
from hajax._model.variables import Variables
from hajax._names import Table
from hajax._results import RESULTS, ModelError, SolveError
from hajax._second_order.solution import SecondOrder, second_order
from hajax._solve import solve
from hajax._steady.state import SteadyState, steady_state

# isort: split
from hajax import models, plots  # written with the names above

__all__ = [
    "AR1",
    "RESULTS",
    "Chain",
    "FirstOrder",
    "Grid",
    "HouseholdPaths",
    "Model",
    "ModelError",
    "SecondOrder",
    "SolveError",
    "SteadyState",
    "Table",
    "Variables",
    "complementary",
    "crra",
    "first_order",
    "log_grid",
    "models",
    "plots",
    "rouwenhorst",
    "second_order",
    "solve",
    "steady_state",
    "tauchen",
]
