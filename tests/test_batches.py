import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from economies import Bond, BrockMirman
from support import approx

import hajax
from hajax import RESULTS


def outputs(sol):
    return {"K": sol.steady["K"], "impulse": {"K": sol.impulse("z")["K"][:2]}}


def solve(calibrations, model=None, outputs=outputs, **options):
    options = dict(order=1, progress=False) | options
    return hajax.solve_batch(model or BrockMirman(), calibrations, outputs, **options)


def capital(alpha, beta):
    return (alpha * beta) ** (1 / (1 - alpha))


@pytest.mark.parametrize("chunk_size", [None, 4, 100])
def test_a_grid_with_failures(chunk_size):
    grid = hajax.parameter_grid(alpha=[0.2, 0.4], beta=[0.9, -1, 0.99])
    batch = solve(grid, chunk_size=chunk_size)
    assert batch.ok.tolist() == [True, False, True] * 2 and len(batch) == 6
    assert (batch.result == RESULTS.invalid_parameter).tolist() == [False, True, False] * 2
    truth = capital(grid["alpha"], grid["beta"])
    np.testing.assert_allclose(batch["K"], truth, rtol=1e-9)
    np.testing.assert_allclose(batch["impulse.K"][:, 1], truth * (0.7 + grid["alpha"]), rtol=1e-6)
    assert "2 failed" in repr(batch)

    table = batch.to_pandas()
    assert list(table) == ["ok", "K", "impulse.K[0]", "impulse.K[1]", "message"]
    assert table.index.names == ["alpha", "beta"]
    assert table["K"][0.4, 0.9] == approx(capital(0.4, 0.9))
    assert "beta > 0" in table["message"][0.2, -1] and table["message"][0.2, 0.9] == ""


def test_a_list_a_frame_and_columns_are_the_same():
    columns = {"alpha": [0.2, 0.3], "beta": [0.95, 1]}
    forms = columns, pd.DataFrame(columns, index=[5, 2]), [{"alpha": 0.2}, {"beta": 1}]
    for form in forms:
        assert solve(form)["K"] == approx([capital(0.2, 0.95), capital(0.3, 1)])


class Targeted(BrockMirman):
    beta: float | None = None

    def targets(self, X):
        return {"beta": X.K - 0.1}

    def parameter_guess(self):
        return {"beta": 0.9}


@pytest.mark.slow
def test_a_calibrated_parameter_is_found_for_each_member_or_fixed():
    assert solve({"alpha": [0.2, 0.3]}, Targeted())["K"] == approx([0.1, 0.1])
    assert solve({"beta": [0.5, 0.9]}, Targeted())["K"] == approx(
        capital(0.3, np.array([0.5, 0.9]))
    )


@pytest.mark.slow
def test_one_compilation_serves_every_chunk_and_call():
    traces = []

    def counted(sol):
        traces.append(None)
        return outputs(sol)

    solve({"alpha": [0.2, 0.3]}, outputs=counted, chunk_size=2)
    once = len(traces)
    solve({"alpha": np.linspace(0.1, 0.5, 7)}, BrockMirman(beta=0.9), counted, chunk_size=2)
    assert len(traces) == once


def second_order(sol):
    return {"risk": sol.risk()["K"], "curvature": sol.curvature("z", lag=2)["K"]}


@pytest.mark.slow
@pytest.mark.parametrize("own", [0.7, 2.0], ids=["shared", "the model's own value fails"])
def test_shock_parameters_alone(own):
    batch = solve({"rho": [1.5, 0.3, 0.95]}, BrockMirman(rho=own), second_order, order=2)
    assert batch.ok.tolist() == [False, True, True] and np.isnan(batch["risk"][0]).all()
    for k, rho in (1, 0.3), (2, 0.95):
        for name, truth in second_order(hajax.solve(BrockMirman(rho=rho))).items():
            assert batch[name][k] == approx(truth, abs=1e-10)


@pytest.mark.slow
def test_a_correlation_alone_moves_the_risk_term():
    def risk(sol):
        return {"Q": sol.risk()["Q"][0]}

    correlations = np.array([-0.5, 0.9])
    truth = 0.99 * 9 * (0.02**2 + 0.03**2 + 2 * correlations * 0.02 * 0.03)
    assert solve({"correlation": correlations}, Bond(), risk, order=2)["Q"] == approx(truth)


@pytest.mark.parametrize("chunk_size", [pytest.param(1, marks=pytest.mark.long), 2])
@pytest.mark.slow
def test_a_failed_member_stays_out_of_the_gradient(chunk_size):
    def total(alpha, betas):
        batch = solve({"beta": betas}, BrockMirman(alpha), chunk_size=chunk_size)
        return jnp.where(batch.ok, batch["K"], 0).sum()

    betas, good = jnp.array([0.9, -1.0, 0.99]), np.array([0, 2])
    shared, own = jax.jit(jax.grad(total, (0, 1)))(0.3, betas)
    truth = jax.grad(lambda *point: capital(*point).sum(), (0, 1))(0.3, betas[good])
    assert shared == approx(truth[0]) and own[good] == approx(truth[1])


@pytest.mark.slow
def test_forward_mode_and_outputs_that_close_over_the_variable():
    def scaled(factor):
        return solve({"alpha": [0.2, 0.4]}, outputs=lambda s: {"K": factor * s["K"]}, order=0)["K"]

    alphas = jnp.array([0.2, 0.4])
    assert jax.jacrev(scaled)(2.0) == approx(capital(alphas, 0.95))
    slopes = jax.jvp(lambda a: solve({"alpha": a})["K"], (alphas,), (jnp.ones(2),))[1]
    assert slopes == approx(jax.vmap(jax.grad(capital), (0, None))(alphas, 0.95))


@pytest.mark.parametrize(
    ("calibrations", "options", "message"),
    [
        ({"alpah": [0.3]}, {}, "Did you mean 'alpha'"),
        ({"alpha": [0.2, 0.3], "beta": [0.9]}, {}, "different lengths.*parameter_grid"),
        ({"alpha": 0.3}, {}, "list of values"),
        ({"alpha": []}, {}, "list of values"),
        ({"alpha": ["low"]}, {}, "must be numbers"),
        ({"alpha": [[0.2, 0.3]]}, {}, "shape"),
        ([], {}, "name no parameter"),
        ([0.2, 0.3], {}, "Give calibrations as"),
        ({"alpha": [0.3]}, dict(chunk_size=0), "at least 1"),
        ({"alpha": [0.3]}, dict(devices=[]), "`devices` is empty"),
        ({"alpha": [0.3]}, dict(devices=2), "list of some of `jax.devices"),
        ({"alpha": [0.3]}, dict(devices="cpu"), "list of some of `jax.devices"),
        ({"alpha": [0.3]}, dict(outputs=lambda sol: sol.steady["K"]), "must be named"),
        ({"alpha": [0.3]}, dict(model=BrockMirman), "an instance"),
        ([{"beta": 0.9}, {"alpha": 0.2}], dict(model=Targeted()), "give it a value"),
        ({"n_a": [50]}, dict(model=hajax.models.KrusellSmith()), "structure"),
    ],
)
def test_bad_input(calibrations, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve(calibrations, **options)


def start(*arguments, devices):
    script = Path(__file__).with_name("spread.py")
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    command = [sys.executable, str(script), *map(str, arguments)]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def finish(processes):
    try:
        printed = [process.communicate(timeout=900)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0] * len(processes)
    return [json.loads(text.splitlines()[-1]) for text in printed]


def check_against_one_device(economy, result):
    from spread import run

    truth = run(economy)
    assert result["ok"] == truth["ok"] and False in truth["ok"]
    for name in truth.keys() - {"ok", "devices"}:
        np.testing.assert_allclose(result[name], truth[name], rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("economy", ["small", "households"])
@pytest.mark.long
def test_several_devices(economy):
    (result,) = finish([start(economy, devices=3)])
    assert result["devices"] == 3
    check_against_one_device(economy, result)


@pytest.mark.slow
@pytest.mark.long
def test_two_processes():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    for result in finish([start("small", address, rank, devices=2) for rank in range(2)]):
        assert result["devices"] == 4 and "different models or calibrations" in result["refusal"]
        check_against_one_device("small", result)
