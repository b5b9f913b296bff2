"""Each notebook is run, and what it shows is checked."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from support import approx, miss, run_notebook

import hajax
from hajax.models import KrusellSmith

pytestmark = [pytest.mark.slow, pytest.mark.long]

TESTS = Path(__file__).parent


def test_calibration_and_policy():
    """Welfare at date 0 is the manual's objective too, so the two compile one program."""
    shown = run_notebook("calibration", RISK_AVERSIONS=[2, 5], CRITERIA=["date 0"], TAXES=[-1.0])
    for name, truth in shown["truth"].items():
        assert shown["recovered"].parameters[name] == approx(truth, rel=1e-5)
    for model in shown["economies"].values():
        assert shown["return_sd"](hajax.solve(model, order=1))["sd"] == approx(0.03, rel=1e-5)
    assert shown["economies"][2].phi == approx(125, rel=0.01)
    assert shown["by_adam"].parameters["phi"] == approx(shown["economies"][5].phi, rel=1e-3)

    cases = json.loads((TESTS / "reference" / "optimal_tax.json").read_text())
    for case, fit in zip(cases, [shown["baseline"], shown["fits"][2, "date 0"]], strict=True):
        assert [fit.model.gamma, fit.model.phi] == approx([case["gamma"], case["phi"]], rel=0.01)
        assert fit.converged and not fit.at_bound
        assert fit.parameters["tau_theta"] == approx(case["date0_best_tau"], abs=0.02)
    assert all(fit.converged for fit in shown["fits"].values())


def test_a_new_model():
    shown = run_notebook("new_model")
    assert shown["steady"].total["c"] == approx(0.9, rel=1e-8)
    assert shown["by_status"] @ np.array([0.1, 0.9]) == approx(np.zeros(40), abs=1e-6)
    assert shown["misses"][1] < shown["misses"][0] / 3
    assert shown["path"]["R"][-1] == approx(shown["reformed"]["R"], abs=1e-5)
    assert shown["reformed"]["R"] > shown["steady"]["R"]


def test_batches():
    shown = run_notebook("batches")
    assert shown["batch"].ok.tolist() == 3 * [False] + 12 * [True]
    for name, truth in shown["outputs"](hajax.solve(KrusellSmith(gamma=3, phi=10))).items():
        assert shown["table"][name][3, 10] == approx(truth, rel=1e-7)
    assert shown["slope"] == approx(shown["difference"], rel=1e-4)


@pytest.mark.filterwarnings("ignore::hajax.AccuracyWarning")  # of the coarse grid
def test_estimation():
    shown = run_notebook("estimation", CHAINS=2, INCOMES=3, ASSETS=60)
    summary = shown["summary"]
    assert (abs(summary["mean"] - summary["truth"]) < 3 * summary["sd"]).all()
    assert summary["R-hat"].max() < 1.05 and summary["effective draws"].min() > 2 * 50
    assert shown["divergences"].sum() < 5  # of 500 draws
    moments = shown["by_moments"]
    for name, value in moments.parameters.items():
        assert value == approx(shown["truth"][name], abs=3 * moments.standard_errors[name])
    assert list(shown["by_impulses"].parameters.values()) == approx([0.9, 0.008], rel=1e-5)

    fit = shown["fit"]
    assert fit.converged and not fit.at_bound and np.isfinite(fit.log_marginal_density)
    for gamma in 0.98 * fit.parameters["gamma"], 1.02 * fit.parameters["gamma"]:
        assert fit.posterior.log_posterior({**fit.parameters, "gamma": gamma}) < fit.value
    assert shown["parts"].sum(axis=1).to_numpy() == approx(shown["us"]["realgdp"], abs=1e-6)


def test_symmetry():
    shown = run_notebook("symmetry", ORDERS=[2, 3], DATES=300)
    roots = shown["table"].loc["own k + all others' k"]
    assert list(roots[1:]) == approx([0.965276, 0.976540], abs=1e-6)
    assert (shown["errors"][3].max(axis=1) < shown["errors"][2].max(axis=1)).all()
    misses = {name: abs(ratio - shown["truth"]).max() for name, ratio in shown["ratios"].items()}
    assert misses["order 5"] < min(misses["linear law"], misses["quadratic law"]) / 10


def test_small_noise():
    shown = run_notebook("small_noise", HOUSEHOLDS=500, CLUSTERS=10, YEARS=3)
    errors = shown["errors"]
    assert (errors["small noise"] < errors["first order in the shock"] / 10).all()
    deviations = shown["moments"].loc["sd inflation"]
    assert deviations["heterogeneous"] > 4 * deviations["representative"]
    assert shown["history"].ok


def test_krusell_and_smiths_law_of_motion():
    shown = run_notebook("krusell_smith")
    assert shown["unemployment"] == approx(0.07 - 3 * shown["z"], abs=1e-5)
    assert min(shown["fits"].values()) > 0.99999 and shown["gap"].max() < 0.2


def test_the_paper():
    shown = run_notebook("paper")
    assert shown["fit"].converged and not shown["fit"].at_bound
    parts, deviations = shown["parts"].observed["realgdp"], shown["deviations"]
    assert sum(parts.values()) == approx(shown["data"]["realgdp"], abs=1e-6)
    assert shown["low_rates"].mean["tbilrate"][:4] == approx([0.1] * 4, abs=1e-6)
    assert deviations["hawk"]["observed.infl"] < deviations["actual"]["observed.infl"]
    assert deviations["dove"]["observed.unemp"] < deviations["actual"]["observed.unemp"]
    again = hajax.solve(dataclasses.replace(shown["fit"].model, phi_pi=3.0), order=1, check=False)
    ours = shown["policies"]["hawk"].impulse("markup")["Y"]
    assert miss(again.impulse("markup")["Y"], ours) < 1e-4


def test_multipliers():
    shown = run_notebook("multipliers")
    by_history, by_size = shown["by_history"], shown["by_size"]
    assert by_history["Order 1"].std() < 1e-9 and (by_history["Order 3"].diff()[1:] < 0).all()
    errors = by_size.sub(by_size["Nonlinear"], axis=0).abs()
    assert (errors["Order 3"] < errors["Order 2"] / 2).all()
    assert np.corrcoef(shown["along"], shown["debt"][shown["dates"]])[0, 1] < -0.5
