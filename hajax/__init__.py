"""Heterogeneous-agent economies to second order, in JAX."""

from hajax._grids.chains import Chain, rouwenhorst, tauchen
from hajax._grids.grid import Grid, log_grid
from hajax._model.model import AR1, Model, complementary
from hajax._model.utility import crra
from hajax._model.variables import Variables
from hajax._steady.state import steady_state
from hajax import models
