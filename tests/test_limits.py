"""A solve that is too large is refused before any work; a default horizon too short is doubled."""

import jax
import pytest
from economies import Recursion
from support import approx

import hajax
from hajax import RESULTS, _limits, _solve
from hajax.models import KrusellSmith, TwoAssetHANK


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setenv("HAJAX_MEMORY_GB", "16")


@pytest.mark.parametrize(
    "model, settings, words",
    [
        (KrusellSmith(n_a=10**10), {}, "at most 10,000,000 points"),
        (KrusellSmith(n_e=10**5), {}, "transitions among 100,000 points"),
        (KrusellSmith(n_a=10**6), {}, "steady state on 7 x 1,000,000 points"),
        (KrusellSmith(n_a=10**5), {}, "second order on 7 x 100,000 .* or `order=1`"),
        (KrusellSmith(), dict(order=1, horizon=10**6), "longest horizon is 20,000"),
        (TwoAssetHANK(), dict(horizon=10_000), "16 GB are available"),
    ],
)
def test_too_large_a_solve(small_machine, monkeypatch, model, settings, words):
    monkeypatch.delattr(_solve, "steady_state")  # it must not be reached
    with pytest.raises(hajax.ModelError, match=words) as caught:
        hajax.solve(model, **settings)
    assert caught.match(r"would take about [\d,]+ GB")
    assert hajax.solve(model, throw=False, **settings).result == RESULTS.too_large


def test_each_stage_checks_for_itself(small_machine, monkeypatch, baseline):
    with pytest.raises(hajax.ModelError, match="GB"):
        hajax.first_order(baseline.steady, horizon=10**5)
    with pytest.raises(hajax.ModelError, match="GB.*fewer `dates`"):
        hajax.household_jacobians(baseline.steady, dates=10**5)
    with pytest.raises(hajax.ModelError, match="GB.*fewer `dates`"):
        hajax.nonlinear_path(baseline, dates=10**6)
    with pytest.raises(hajax.ModelError, match="GB.*smaller `chunk_size`"):
        hajax.solve_batch(KrusellSmith(), {"gamma": [2.0] * 2000}, dict, chunk_size=2000)
    monkeypatch.setenv("HAJAX_MEMORY_GB", "0.001")
    assert hajax.second_order(baseline, throw=False).result == RESULTS.too_large


def test_the_memory_of_a_container_counts(monkeypatch, tmp_path):
    monkeypatch.delenv("HAJAX_MEMORY_GB", raising=False)
    monkeypatch.setattr(_limits, "_GROUPS", tmp_path)
    monkeypatch.setattr(_limits, "_MEMBERSHIP", tmp_path / "cgroup")
    assert _limits.available_bytes() > 1e8
    (tmp_path / "jobs" / "mine").mkdir(parents=True)
    (tmp_path / "cgroup").write_text("0::/jobs/mine\n")
    (tmp_path / "jobs" / "mine" / "memory.max").write_text("max\n")
    (tmp_path / "jobs" / "memory.max").write_text("5000\n")
    assert _limits.available_bytes() == 5000
    monkeypatch.setenv("HAJAX_MEMORY_GB", "lots")
    with pytest.raises(ValueError, match="Set it to a number"):
        _limits.available_bytes()


class Brief(Recursion):
    def default_horizon(self):
        return 100


def test_a_default_horizon_that_is_too_short_is_doubled():
    cycle = Brief(first=1.2, second=-0.64)
    sol = hajax.solve(cycle, order=1)
    assert sol.horizon in (200, 400)
    assert sol.impulse("e")["y"][:3] == approx([1, 1.2, 0.8], abs=1e-3)
    with pytest.raises(hajax.SolveError, match="horizon"):
        hajax.solve(cycle, order=1, horizon=100)
    traced = jax.jit(lambda model: hajax.solve(model, order=1, throw=False))(cycle)
    assert traced.result == RESULTS.horizon_too_short and traced.horizon == 100
