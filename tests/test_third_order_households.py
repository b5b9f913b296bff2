"""The third order with households: an exact aggregation, references and nonlinear paths."""

import functools
import json
from pathlib import Path

import affine
import branching
import dense
import jax
import numpy as np
import pytest
from support import approx, difference, miss

import hajax
from hajax.models import FiscalHANK, LumpyInvestment

pytestmark = pytest.mark.slow


@functools.cache
def solved(kind, horizon=None, **parameters):
    return hajax.solve(kind(**parameters), order=3, horizon=horizon, check=False)


def reference(name):
    return json.loads((Path(__file__).parent / f"reference/{name}.json").read_text())


def test_fiscal_hank_matches_its_reference():
    truth, ours = reference("fiscal_hank"), solved(FiscalHANK).third("debt")
    for name, series in truth["third_lag0"].items():
        assert miss(ours[name], series) < 0.02  # without the reference's own 4%


@pytest.mark.long
def test_fiscal_hank_has_the_published_terms_in_the_variance_squared():
    sol = solved(FiscalHANK)
    for lag, published in (0, 0.0002285 - 0.0002263), (1, 0.0001250 - 0.0001232):
        added = sol.covariance("Y", lag, order=3)["Y"] - sol.covariance("Y", lag)["Y"]
        assert added == approx(published, rel=0.1)


@pytest.mark.long
def test_lumpy_investment_matches_its_reference():
    truth, ours = reference("lumpy_investment"), solved(LumpyInvestment).third("tfp")
    for name, series in truth["third_lag0"].items():
        assert miss(ours[name], series) < 0.005 + truth["uncertainty"]["third_lag0"][name]


@pytest.mark.long
@pytest.mark.parametrize("two_shocks", [False, True])
def test_households_that_aggregate_have_every_term_of_their_moments(two_shocks):
    both = [
        solved(kind, 80, two_shocks=two_shocks) for kind in (affine.Households, affine.InMoments)
    ]
    z, e = both[0].shocks[-1], both[0].draw(jax.random.key(0), 60)

    def gap(result):
        ours, truth = map(result, both)
        return max(miss(ours[name], np.asarray(truth[name])) for name in "PQ")

    def added(result):
        return gap(lambda sol: {k: result(sol, 3)[k] - result(sol, 2)[k] for k in "PQ"})

    assert gap(lambda sol: sol.third("u", z)) < 1e-5
    assert gap(lambda sol: sol.skewed_risk({z: 1.0})) < 1e-5
    for lags in (0, 2), (1, 1), (3, 1):
        assert gap(lambda sol, lags=lags: sol.third(z, "u", z, lags=lags)) < 1e-4
    for date in 0, 2, None:
        assert gap(lambda sol, date=date: sol.risk_impulse(z, date=date)) < 1e-4
    assert gap(lambda sol: sol.skewness()) < 1e-5
    assert added(lambda sol, order: sol.covariance("P", 1, order=order)) < 1e-3
    assert added(lambda sol, order: sol.simulate(e, order=order)) < 1e-3


def riskless(sol, shock, name, size, order):
    terms = sol.impulse(shock), sol.curvature(shock), sol.third(shock)
    factors = size, size**2 / 2, size**3 / 6
    return sol.steady[name] + sum(f * v[name] for f, v in zip(factors[:order], terms, strict=False))


@pytest.mark.long
@pytest.mark.parametrize(
    "kind, shock, name, size",
    [(LumpyInvestment, "tfp", "I", 0.04), (FiscalHANK, "debt", "Y", 0.05)],
)
def test_the_error_against_a_nonlinear_path_falls_with_the_fourth_power(kind, shock, name, size):
    """Below a deviation or so, the grid's error is all that remains. Above, ε⁵ may lead."""
    sol, sizes = solved(kind), size * np.array([1, -1, 0.5, -0.5])
    paths = [hajax.nonlinear_path(sol, {shock: [e]}, dates=100)[name][:20] for e in sizes]

    def power(order):
        each = zip(sizes, paths, strict=True)
        errors = [np.abs(riskless(sol, shock, name, e, order)[:20] - p).max() for e, p in each]
        return np.log2(sum(errors[:2]) / sum(errors[2:]))

    assert power(2) == approx(3, abs=0.1) and 3.9 < power(3) < 5


class WithFinerFirms(branching.HouseholdsAndFirms):
    """All who adjust choose one capital, so on few points a path has kinks in the shock's size."""

    def states(self):
        states = super().states()
        return states | {"firm": states["firm"] | {"k": hajax.Grid(np.geomspace(0.1, 8, 300))}}


@pytest.mark.long
@pytest.mark.parametrize(
    "kind, name, deviations, bound",
    [
        *((kind, "R", 0.25, 0.03) for kind in (dense.Savers, dense.Uncertain, dense.Workers)),
        *((kind, "R", 0.25, 0.03) for kind in (dense.Mortals, dense.Capped)),
        (dense.Persistent, "R", 0.5, 0.06),  # on 13 x 36 points, of which a solve warns
        (WithFinerFirms, "K", 1.0, 0.015),
    ],
)
def test_the_third_order_is_the_third_difference_of_nonlinear_paths(kind, name, deviations, bound):
    sol = solved(kind)
    (shock,) = sol.shocks
    size = deviations * sol.innovation_sd[shock]
    far, near = (
        difference(
            lambda e: hajax.nonlinear_path(sol, {shock: [e]}, dates=50)[name][:30], 0.0, step
        )
        for step in (2 * size, size)
    )
    assert miss(sol.third(shock)[name], 2 * (far - near) / size**2) < bound


@pytest.mark.long
def test_a_kinks_history_is_that_of_successive_surprises():
    """The earlier two innovations are one, and each path starts where the last has led."""
    sol, size, lag = solved(dense.Savers), 0.005, 2

    def after(earlier, new):
        first = hajax.nonlinear_path(sol, {"b": [earlier]}, dates=50)
        lagged = {name: first[name][lag - 1] for name in first}
        start = dict(lagged=lagged, distribution=first.weights[lag], dates=50)
        return hajax.nonlinear_path(sol, {"b": [new]}, **start)["R"][:30]

    slopes = [difference(functools.partial(after, e), 0.0, size) for e in (size, 0.0, -size)]
    truth = (slopes[0] - 2 * slopes[1] + slopes[2]) / size**2
    assert miss(sol.third("b", lags=(lag, lag))["R"], truth) < 0.03
    pulses = [
        {"b": np.pad([e, 0, new], (0, 29))} for e in (size, 0, -size) for new in (size, -size)
    ]
    paths = np.array([sol.simulate(e)["R"][lag:] for e in pulses])
    assert miss(np.array([1, -1, -2, 2, 1, -1]) @ paths / (2 * size**3), truth) < 0.03


@pytest.mark.long
def test_the_error_estimate_and_the_report_cover_the_third_order():
    sol, finer = solved(dense.Savers), solved(dense.Savers, n_a=120, nodes=10)
    error = miss(sol.third("b")["R"], finer.third("b")["R"])
    assert error < sol.error["third"]["R"] < 0.1  # it errs on the high side, but does not warn
    report = hajax.accuracy_report(sol, parts="grid")
    assert report["grid"]["third"]["R"] == approx(error, rel=0.5)
    with pytest.raises(ValueError, match="order=2"):
        sol.simulate_households({"b": [0.01]})


@pytest.mark.long
def test_a_gradient_through_a_kink():
    def result(debt):
        return hajax.solve(dense.Savers(debt=debt), order=3, check=False).third("b")["R"][0]

    assert jax.grad(result)(0.5) == approx(difference(result, 0.5, 1e-4), rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize(
    "model", [dense.WithoutShock(), dense.Savers(sd_xi=0.0)], ids=["chain", "0"]
)
def test_atoms_at_a_kink_are_refused_by_name(model):
    with pytest.raises(hajax.SolveError, match=r"'euler'.*hajax.Lognormal\(0.1\)") as error:
        hajax.solve(model, order=3, check=False)
    assert error.value.result == hajax.RESULTS.atoms_at_kink
