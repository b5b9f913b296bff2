"""Heterogeneous-agent economies to second order, in JAX."""

from hajax import _startup  # noqa: F401 (before JAX, for Ctrl-C in the command)

# isort: split
from hajax._analysis.accuracy.report import AccuracyReport, accuracy_report
from hajax._analysis.distributions.section import CrossSection
from hajax._analysis.distributions.sources import cross_section, cross_section_response
from hajax._analysis.weiss import WeissCorrection, weiss_correction
from hajax._compilation.cache import use_cache
from hajax._data.public import read_data
from hajax._features.error.verdict import AccuracyWarning
from hajax._inference.batch.batch import Batch, solve_batch
from hajax._inference.batch.calibrations import parameter_grid
from hajax._inference.estimation.decomposition import Decomposition, shock_decomposition
from hajax._inference.estimation.forecast import Forecast, forecast
from hajax._inference.estimation.likelihood import log_likelihood
from hajax._inference.estimation.matching import match_impulses, match_moments
from hajax._inference.estimation.mode import Estimate, estimate
from hajax._inference.estimation.moments import Moments, moments
from hajax._inference.estimation.observables import Observable
from hajax._inference.estimation.posterior import Posterior
from hajax._inference.estimation.simulation import simulate_observables
from hajax._inference.optimisation.calibration import Calibration, calibrate
from hajax._inference.optimisation.fit import Fit
from hajax._inference.optimisation.policy import maximise
from hajax._inference.policy.counterfactual import (
    Counterfactual,
    counterfactual_rule,
    optimal_policy,
)
from hajax._inference.policy.history import History, counterfactual_history
from hajax._inference.sampling.bands import Bands, posterior_bands
from hajax._inference.sampling.draws import Draws
from hajax._inference.sampling.sampler import sample
from hajax._model.chains import Chain, permanent, rouwenhorst, tauchen
from hajax._model.densities import Lognormal, Normal
from hajax._model.discrete import Ages, Discrete, draw, either, fixed_cost, logit, survival
from hajax._model.grid import Grid, log_grid
from hajax._model.inattentive import Inattentive
from hajax._model.model import AR1, Model, News, complementary
from hajax._model.portfolio import Portfolio
from hajax._model.shocks import VAR
from hajax._model.utility import consumption_equivalent, crra
from hajax._model.variables import Variables
from hajax._names import Table
from hajax._results import RESULTS, ModelError, SolveError
from hajax._smooth.process import Process
from hajax._storage.kinds import load, save
from hajax._version import __version__
from hajax._views.first_order import FirstOrder
from hajax._views.first_stage import first_order
from hajax._views.households import HouseholdPaths
from hajax._views.jacobians import household_jacobians
from hajax._views.last import LastIterate
from hajax._views.nonlinear import NonlinearPath, nonlinear_path
from hajax._views.second_order import SecondOrder, second_order
from hajax._views.sequence import channels, equilibrium_jacobians
from hajax._views.solve import solve
from hajax._views.state_space import StateSpace
from hajax._views.steady import SteadyState, steady_state
from hajax._views.third_order import ThirdOrder, third_order
from hajax._views.transition import TransitionPath, transition
from hajax._views.volatility import StochasticVolatility, stochastic_volatility

# isort: split
from hajax import models, plots, priors, small_noise, symmetric  # written with the names above

__all__ = [
    "AR1",
    "RESULTS",
    "VAR",
    "AccuracyReport",
    "AccuracyWarning",
    "Ages",
    "Bands",
    "Batch",
    "Calibration",
    "Chain",
    "Counterfactual",
    "CrossSection",
    "Decomposition",
    "Discrete",
    "Draws",
    "Estimate",
    "FirstOrder",
    "Fit",
    "Forecast",
    "Grid",
    "History",
    "HouseholdPaths",
    "Inattentive",
    "LastIterate",
    "Lognormal",
    "Model",
    "ModelError",
    "Moments",
    "News",
    "NonlinearPath",
    "Normal",
    "Observable",
    "Portfolio",
    "Posterior",
    "Process",
    "SecondOrder",
    "ThirdOrder",
    "SolveError",
    "StateSpace",
    "SteadyState",
    "StochasticVolatility",
    "Table",
    "TransitionPath",
    "Variables",
    "WeissCorrection",
    "__version__",
    "accuracy_report",
    "calibrate",
    "channels",
    "complementary",
    "consumption_equivalent",
    "counterfactual_history",
    "counterfactual_rule",
    "cross_section",
    "cross_section_response",
    "crra",
    "draw",
    "either",
    "equilibrium_jacobians",
    "estimate",
    "first_order",
    "fixed_cost",
    "forecast",
    "household_jacobians",
    "load",
    "log_grid",
    "log_likelihood",
    "logit",
    "match_impulses",
    "match_moments",
    "maximise",
    "models",
    "moments",
    "nonlinear_path",
    "optimal_policy",
    "parameter_grid",
    "permanent",
    "plots",
    "posterior_bands",
    "priors",
    "read_data",
    "rouwenhorst",
    "sample",
    "save",
    "second_order",
    "third_order",
    "shock_decomposition",
    "simulate_observables",
    "small_noise",
    "solve",
    "solve_batch",
    "steady_state",
    "stochastic_volatility",
    "survival",
    "symmetric",
    "tauchen",
    "transition",
    "use_cache",
    "weiss_correction",
]
