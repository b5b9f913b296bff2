"""The built-in economy against nonlinear paths; see reference/README.md."""

import functools

import numpy as np
import pytest
from support import approx, ergodic_gap, miss, reference

import hajax
from hajax.models import KrusellSmith

NAMES = ["baseline", "no_adjustment_cost", "tight", "slow", "poor", "averse"]
RECOMPILED = ["taxed", "log_utility"]  # another structure
CALIBRATIONS = NAMES + [pytest.param(name, marks=pytest.mark.slow) for name in RECOMPILED]
CHECKED = ["K", "R", "welfare"]


@functools.cache
def solved(name, **settings):
    return hajax.solve(KrusellSmith(**reference(name)["parameters"], **settings))


def curvature_miss(sol, truth, lag):
    ours = sol.curvature("tfp", "tfp", lag=lag)
    return max(miss(ours[k], truth[f"curvature_lag{lag}"][k]) for k in CHECKED)


@pytest.mark.parametrize("name", CALIBRATIONS)
def test_steady_state(name):
    steady, truth = solved(name).steady, reference(name)
    assert steady.ok
    assert abs(steady["beta"] - truth["beta"]) < 1e-5
    for variable, value in truth["steady"].items():
        assert steady[variable] == approx(value, rel=1e-3)


@pytest.mark.parametrize("name", CALIBRATIONS)
def test_impulse_responses(name):
    ours = solved(name).impulse("tfp")
    for variable, truth in reference(name)["impulse"].items():
        if np.any(truth):
            assert miss(ours[variable], truth) < 1e-3, variable
        else:
            assert np.abs(ours[variable]).max() < 1e-12


@pytest.mark.parametrize("lag", [0, 1, 8])
@pytest.mark.parametrize("name", CALIBRATIONS)
def test_curvature(name, lag):
    assert curvature_miss(solved(name), reference(name), lag) < 0.02


@pytest.mark.parametrize("name", CALIBRATIONS)
def test_risk(name):
    sol, truth = solved(name), reference(name)
    for variable in CHECKED:
        ours, series = sol.risk()[variable], truth["risk"][variable]
        if name == "slow" and variable != "welfare":
            # Near zero by cancellation: the file moves by 3.2% when its grid is doubled.
            assert miss(ours, series) < 0.02 + 0.032
        else:
            assert miss(ours, series) < 0.02, variable


def test_welfares_risk_term_reaches_its_limit():
    """The file's series stops at date 80."""
    limit = reference("tight")["risk_limit"]["welfare"]
    assert miss(solved("tight").risk()["welfare"][199], limit) < 0.02


@pytest.mark.parametrize("name", CALIBRATIONS)
def test_ergodic_mean(name):
    for variable, within in {"K": 0.02, "R": 0.02, "welfare": 0.01}.items():
        truth = reference(name)["ergodic_gap"][variable]
        assert miss(ergodic_gap(solved(name), variable), truth) < within, variable


@pytest.mark.slow
def test_errors_fall_as_the_grid_is_refined():
    truth = reference("baseline")
    errors = np.array(
        [
            [
                abs(sol.steady["beta"] - truth["beta"]),
                miss(sol.impulse("tfp")["K"], truth["impulse"]["K"]),
                curvature_miss(sol, truth, 0),
                miss(sol.risk()["K"], truth["risk"]["K"]),
            ]
            for sol in [solved("baseline", n_a=50), solved("baseline", n_a=75), solved("baseline")]
        ]
    )
    assert (errors[1:] < errors[:-1] / 1.5).all(), errors


@pytest.mark.slow
@pytest.mark.long
def test_a_mass_point_beside_the_kink_needs_a_finer_grid():
    """The one reference that the default grid misses, as bench/README.md reports."""
    truth = reference("poorest")
    fine = curvature_miss(solved("poorest", n_a=600), truth, 0)
    assert fine < 0.02 and fine < curvature_miss(solved("poorest"), truth, 0) / 2


@pytest.mark.slow
@pytest.mark.parametrize("parameters", [dict(gamma=2, phi=125), dict(rho_tfp=0.99)])
def test_the_truncation_error_is_not_understated(parameters):
    steady = hajax.steady_state(KrusellSmith(**parameters))
    sol, long = (hajax.second_order(hajax.first_order(steady, horizon=T)) for T in (400, 1600))
    for variable in CHECKED:
        for series in (
            lambda s: s.impulse("tfp"),
            lambda s: s.curvature("tfp"),
            lambda s: s.risk(),
        ):
            error = miss(series(long)[variable], series(sol)[variable])
            assert error < 2 * sol.truncation_error
        assert miss(ergodic_gap(sol, variable), ergodic_gap(long, variable)) < 1e-3
