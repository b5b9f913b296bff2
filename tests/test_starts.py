"""Reusing another solve: the work is less, and the result is the one without it."""

import gc

import jax
import numpy as np
import pytest
from economies import BrockMirman
from support import approx, miss

import hajax
from hajax import _memo
from hajax._inference.batch.lanes import alike_together
from hajax._inference.family import Family, starting
from hajax._perturbation import lags
from hajax.models import KrusellSmith


@pytest.fixture(scope="module")
def baseline():
    return hajax.steady_state(KrusellSmith())


def agree(ours, truth):
    assert [ours[name] for name in truth] == approx([truth[name] for name in truth], rel=1e-9)
    assert miss(ours.weights, truth.weights) < 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_the_start_does_not_change_the_answer(baseline, seed):
    rng, usual = np.random.default_rng(seed), KrusellSmith()
    spread = 0.01 if seed < 2 else 0.5
    names = "gamma", "sd_e", "r"
    model = KrusellSmith(
        **{k: getattr(usual, k) * (1 + spread * rng.uniform(-1, 1)) for k in names}
    )
    warm, cold = hajax.steady_state(model, start=baseline), hajax.steady_state(model)
    agree(warm, cold)
    assert seed >= 2 or warm.steps <= cold.steps


def test_a_bad_start_falls_back_on_the_guess(baseline):
    failed = hajax.steady_state(KrusellSmith(), max_steps=1, throw=False)
    unsolved = hajax.steady_state(KrusellSmith(gamma="five"), throw=False)
    upside_down = jax.tree.map(lambda v: -v if v.shape == (1050, 4) else v, baseline)
    for start in failed, unsolved, upside_down, hajax.steady_state(BrockMirman()):
        ours = hajax.steady_state(KrusellSmith(), start=start)
        agree(ours, baseline)
        assert ours.steps == baseline.steps
    with pytest.raises(TypeError, match="steady state or a solution.*aggregate_guess"):
        hajax.solve(KrusellSmith(), start={"K": 40.0})


@pytest.mark.slow
def test_a_start_from_other_guesses_is_not_taken(baseline):
    class Distant(KrusellSmith):
        def aggregate_guess(self):
            return super().aggregate_guess() | {"C": 1.0}

    ours, truth = hajax.steady_state(Distant(), start=baseline), hajax.steady_state(Distant())
    assert ours.steps == truth.steps > 2


@pytest.mark.slow
def test_a_solution_on_another_grid_is_a_start(baseline):
    finer, start = KrusellSmith(n_a=300), hajax.first_order(baseline)
    warm, cold = hajax.steady_state(finer, start=start), hajax.steady_state(finer)
    agree(warm, cold)
    assert warm.steps < cold.steps


def steps_and_beta(steady):
    return {"steps": steady.steps, "beta": steady["beta"]}


@pytest.mark.slow
@pytest.mark.parametrize("chunk_size", [None, pytest.param(2, marks=pytest.mark.long)])
def test_a_batch_starts_each_member_from_a_like_one(baseline, chunk_size):
    gammas, traces = [5.0, 2.0, 5.01, -1.0, 2.01, 5.02, 2.02, 5.03], []

    def outputs(steady):
        traces.append(None)
        return steps_and_beta(steady)

    def solve():
        options = dict(order=0, chunk_size=chunk_size, progress=False)
        return hajax.solve_batch(KrusellSmith(), {"gamma": gammas}, outputs, **options)

    batch = solve()
    truth = [hajax.steady_state(KrusellSmith(gamma), throw=False) for gamma in gammas]
    np.testing.assert_allclose(batch["beta"], [each["beta"] for each in truth], rtol=1e-10)
    assert (batch["steps"] < np.array([each.steps for each in truth])).sum() >= 4
    np.testing.assert_array_equal(solve()["beta"], batch["beta"])
    assert len(traces) == 1


@pytest.mark.slow
def test_a_family_hands_on_the_last_steady_state_that_it_found(baseline):
    family = Family(KrusellSmith(), ["gamma"], 0, None)
    family = starting(family, family.tried(baseline).start)
    assert family.solve({"gamma": np.array(5.05)}).steps < baseline.steps
    kept = family.tried(family.solve({"gamma": np.array(-1.0)})).start
    assert kept.given and (kept.unknowns == family.start.unknowns).all()


@pytest.mark.slow
@pytest.mark.long
def test_a_calibration_starts_each_solve_from_the_last(baseline):
    steps = []

    def moments(steady):
        jax.debug.callback(lambda count: steps.append(int(count)), steady.steps)
        return {"beta": steady["beta"]}

    fit = hajax.calibrate(
        KrusellSmith(), moments, {"beta": 0.97}, {"gamma": (2, 8)}, order=0, progress=False
    )
    cold = hajax.steady_state(fit.model)
    assert cold["beta"] == approx(0.97, rel=1e-6)
    assert steps[0] == baseline.steps and steps[-1] < cold.steps


@pytest.mark.slow
def test_a_posterior_starts_each_solve_from_a_point_near_its_draws(baseline):
    priors, values = {"gamma": hajax.priors.gamma(5.0, 1.0)}, {"gamma": np.array(5.05)}
    density = hajax.Posterior(KrusellSmith(), {"Y": np.zeros(4)}, {"Y": "Y"}, priors)._density
    near = density.near({"gamma": np.array(5.0)})
    cold, warm = (each.family.solve(values).steady for each in (density, near))
    agree(warm, cold)
    assert warm.steps < cold.steps


def test_like_members_follow_each_other():
    values = np.random.default_rng(0).uniform(1, 2, (256, 2))
    order = alike_together(values)
    given, ordered = (np.abs(np.diff(v, axis=0)).mean() for v in (values, values[order]))
    assert sorted(order) == list(range(256)) and ordered < given / 4


def test_a_solution_keeps_its_lags_for_later_simulations(monkeypatch):
    sol, innovations = hajax.solve(BrockMirman()), {"z": [0.02, -0.01, 0.03]}
    first, kept = sol.simulate(innovations)["K"], len(_memo._kept)
    other = hajax.solve(BrockMirman(alpha=0.4)).simulate(innovations)["K"]
    monkeypatch.delattr(lags, "_solve")
    assert (sol.simulate(innovations)["K"] == first).all() and (other != first).all()
    del sol
    gc.collect()
    assert len(_memo._kept) < kept
