"""Results come back from a file as they were, or are refused by name."""

import dataclasses
import errno
import io
import json
import os
import zipfile

import branching
import dense
import jax
import jax.numpy as jnp
import lineax as lx
import numpy as np
import pytest
from economies import BrockMirman, Signals
from pandas.testing import assert_frame_equal
from stored import results
from support import approx, miss

import hajax
from hajax import RESULTS, Observable, priors
from hajax._archive import read_archive, write_archive
from hajax._model.checks import in_float64
from hajax._model.tracing import economy_of
from hajax._storage import identity, solutions
from hajax._storage.samples import samples
from hajax.models import KrusellSmith, KrusellSmithBonds

AGAIN = "was solved again"
pytestmark = pytest.mark.filterwarnings(f"error:.*{AGAIN}")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "result.hajax"


@pytest.fixture(scope="module")
def growth():
    return hajax.solve(BrockMirman())


@pytest.fixture
def saved(growth, path):
    hajax.save(growth, path)
    return path


def reloaded(result, path, model=None):
    hajax.save(result, path)
    return hajax.load(path, model)


def rebuilt(path, model):
    """Load as a release would whose records differ from those in the file."""
    with pytest.MonkeyPatch.context() as patch, pytest.warns(UserWarning, match=AGAIN):
        patch.setattr(identity, "_engine", lambda: "a later one")
        patch.delattr(solutions, "restore_records")
        return hajax.load(path, model)


def is_identical(ours, theirs):
    pairs = zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True)
    return jax.tree.structure(ours) == jax.tree.structure(theirs) and all(
        a.dtype == b.dtype and np.array_equal(a, b, equal_nan=True) for a, b in pairs
    )


def edit(path, change):
    archive = read_archive(path)
    change(archive.facts, archive.arrays)
    write_archive(path, *archive)


def replace_member(path, name, change):
    with zipfile.ZipFile(path) as zipped:
        members = {each: zipped.read(each) for each in zipped.namelist()}
    with zipfile.ZipFile(path, "w") as zipped:
        for each, content in (members | {name: change(members[name])}).items():
            zipped.writestr(each, content)


def namesake(parent, **methods):
    return type(parent.__name__, (parent,), methods)


def scaled_euler(factor):
    """The same name and parameters, with other discounting."""

    def aggregate(self, X):
        equations = BrockMirman.aggregate(self, X)
        return equations | {"euler": equations["euler"] + (factor(X) - 1) / X.C}

    return namesake(BrockMirman, aggregate=aggregate)()


# Solutions


@pytest.mark.parametrize("order", [0, 1, 2])
def test_each_order_comes_back_bit_for_bit(growth, path, order):
    result = [growth.steady, hajax.first_order(growth.steady), growth][order]
    assert is_identical(reloaded(result, path, BrockMirman()), result)


def test_households_come_back_without_a_solve(baseline, path, monkeypatch):
    monkeypatch.delattr(solutions, "steady_state")
    loaded = reloaded(baseline, path, KrusellSmith())
    assert is_identical(loaded, baseline) and repr(loaded) == repr(baseline)
    assert_frame_equal(loaded.steady.policy.to_pandas(), baseline.steady.policy.to_pandas())
    assert_frame_equal(loaded.error.to_pandas(), baseline.error.to_pandas())
    # This model has the calibrated `beta` filled in.
    assert is_identical(hajax.load(path, baseline.model), baseline)


def test_later_stages_take_a_loaded_result(growth, path):
    first = reloaded(hajax.first_order(growth.steady), path, BrockMirman())
    assert hajax.second_order(first).curvature("z")["K"] == approx(growth.curvature("z")["K"])
    steady = reloaded(growth.steady, path, BrockMirman())
    assert hajax.first_order(steady).impulse("z")["K"] == approx(growth.impulse("z")["K"])


@pytest.mark.slow
def test_a_loaded_solution_gives_the_same_nonlinear_path(growth, saved):
    paths = (
        hajax.nonlinear_path(s, {"z": [0.1]}) for s in (growth, hajax.load(saved, BrockMirman()))
    )
    assert is_identical(*paths)


def test_a_failure_keeps_its_cause(growth, path):
    failures = [
        (BrockMirman(beta=-1), hajax.solve(BrockMirman(beta=-1), throw=False)),
        (BrockMirman(), hajax.steady_state(BrockMirman(), max_steps=1, throw=False)),
    ]
    for model, failed in failures:
        for loaded in reloaded(failed, path, model), rebuilt(path, model):
            assert not loaded.ok and loaded.result == failed.result
            assert loaded.message == failed.message and repr(loaded) == repr(failed)
    assert loaded.last["K"] == failed.last["K"] and np.isnan(loaded["K"])
    assert read_archive(path).facts["status"]["causes"] == ["not_converged"]


def test_a_failed_order_keeps_its_steady_state(growth, path):
    status = growth._status.blame(True, RESULTS.indeterminate)
    failed = dataclasses.replace(growth, _status=status)
    for loaded in reloaded(failed, path, BrockMirman()), rebuilt(path, BrockMirman()):
        assert loaded.result == RESULTS.indeterminate and np.isnan(loaded.impulse("z")["K"]).all()
        assert loaded.steady["K"] == growth.steady["K"]


def test_a_faulty_model_keeps_its_message(path):
    loaded = reloaded(results.unsolved(), path)
    assert loaded.result == RESULTS.invalid_model and loaded.message == results.unsolved().message


@pytest.mark.slow
def test_steady_states_from_vmap(path):
    members = results.members()
    assert is_identical(reloaded(members, path, BrockMirman()), members)


@pytest.mark.slow
@pytest.mark.long
def test_solutions_from_vmap_on_two_axes(path):
    def solve(alpha, beta):
        return hajax.solve(BrockMirman(alpha, beta), order=1, throw=False)

    each = jax.vmap(solve)(jnp.array([0.3, 0.3, 0.4, 0.35]), jnp.array([0.9, -1, 0.9, 0.8]))
    members = jax.tree.map(lambda v: v.reshape(2, 2, *v.shape[1:]), each)
    assert is_identical(reloaded(members, path, BrockMirman()), members)
    again = rebuilt(path, BrockMirman())
    assert (again.result == members.result).all() and again.ok.sum() == 3
    assert again.impulse("z")["K"] == approx(members.impulse("z")["K"], nan_ok=True)
    with pytest.raises(hajax.ModelError, match="its `rho` is 0.7, and this one's is 0.5"):
        hajax.load(path, BrockMirman(rho=0.5))
    assert is_identical(hajax.load(path, BrockMirman(beta=None)), members)


@pytest.mark.slow
def test_a_linear_solver_is_kept(growth, path):
    first = hajax.first_order(growth.steady, linear_solver=lx.QR())
    assert is_identical(reloaded(first, path, BrockMirman()), first)
    assert rebuilt(path, BrockMirman())._linear.system.factored.chosen_solver == lx.QR()


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize(
    ("model", "population"),
    [
        (KrusellSmithBonds(), "household"),
        (branching.HouseholdsAndFirms(), "firm"),
        (branching.Mortals(), "household"),
        (dense.Savers(), "household"),
    ],
    ids=["portfolio", "populations", "ages", "density"],
)
def test_every_kind_of_household(model, population, path):
    sol = hajax.solve(model, check=False).population(population)
    assert is_identical(reloaded(sol, path, model), sol)
    assert is_identical(rebuilt(path, model).steady.policy, sol.steady.policy)


# Another engine


@pytest.mark.slow
def test_a_later_engine_solves_again_and_says_so(baseline, path):
    hajax.save(baseline, path)
    again = rebuilt(path, KrusellSmith())
    assert isinstance(again, hajax.SecondOrder) and again.horizon == baseline.horizon
    assert miss(again.risk()["K"], baseline.risk()["K"]) < 1e-10


@pytest.mark.parametrize("series", ["steady/K", "impulse/z/C", "curvature/z/z/K"])
def test_a_later_engine_checks_the_stored_numbers(saved, series):
    def scale(factor):
        def change(facts, arrays):
            facts["model"]["digest"], arrays[series] = "an earlier one", arrays[series] * factor

        edit(saved, change)

    scale(1.002)
    with pytest.warns(UserWarning, match=r"by at most 2\.0e-03"):
        hajax.load(saved, BrockMirman())
    scale(1.5)
    with pytest.raises(hajax.ModelError, match=f"{series!r} differs from the stored one by 33"):
        hajax.load(saved, BrockMirman())


@pytest.mark.slow
def test_the_samples_are_those_of_version_1():
    """If these move, files of models with branches, densities or portfolios no longer open."""
    pinned = {
        branching.HouseholdsAndFirms: 3117.7972269215375,
        branching.Mortals: 1779.7066453862672,
        dense.Persistent: 925.0722965612307,
        KrusellSmithBonds: 7645.3631808588,
    }
    for kind, expected in pinned.items():
        model = in_float64(kind())
        found = samples(model, economy_of(model).layout)
        total = sum(len(name) * np.nansum(np.arctan(values)) for name, values in found.items())
        assert float(total) == approx(expected, rel=1e-9)


# Another model


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (Signals(), "its class is BrockMirman, and this one's is Signals"),
        (BrockMirman(beta=0.9), "its `beta` is 0.95, and this one's is 0.9"),
        (BrockMirman(beta=0.95 + 1e-10), "its `beta` is 0.95, and this one's is 0.9500000001"),
        (scaled_euler(lambda X: 1 + 1e-6), "'euler' in `aggregate` gives other numbers"),
        (scaled_euler(lambda X: X.K / X.lag.K), "'euler' in `aggregate` gives other numbers"),
        (
            namesake(BrockMirman, shocks=lambda self: {"z": hajax.AR1(self.rho, 0.06)})(),
            "'z' in `shocks` gives other numbers",
        ),
    ],
)
def test_another_model_is_refused(saved, model, words):
    with pytest.raises(hajax.ModelError, match=f"result.hajax is for another model: {words}"):
        hajax.load(saved, model)


@pytest.mark.slow
def test_other_households_are_refused(baseline, path):
    def states(self):
        own = KrusellSmith.states(self)
        return own | {"a": hajax.Grid(1.01 * own["a"].points)}

    def household(self, x, X):
        equations = KrusellSmith.household(self, x, X)
        return equations | {"budget": equations["budget"] + 1e-4 * x.e}

    hajax.save(baseline.steady, path)
    for model, words in [
        (KrusellSmith(n_a=77), "its `n_a` is .*, and this one's is 77"),
        (KrusellSmith(beta=0.98), "its `beta` is None, and this one's is 0.98"),
        (namesake(KrusellSmith, states=states)(), "'household/a/Grid' in `states`"),
        (namesake(KrusellSmith, household=household)(), "'budget' in `household`"),
    ]:
        with pytest.raises(hajax.ModelError, match=f"another model: {words}"):
            hajax.load(path, model)


@pytest.mark.slow
def test_a_change_that_the_samples_miss_is_found_by_solving(saved):
    model = scaled_euler(lambda X: 1 + 0.1 * jnp.exp(-((1e4 * (X.C / X.lead.C - 1)) ** 2) * 1e4))
    with pytest.raises(hajax.ModelError, match="another model, or another steady state"):
        hajax.load(saved, model)


@pytest.mark.slow
def test_a_model_may_gain_a_field(growth, saved):
    model = namesake(BrockMirman, __annotations__={"unread": float}, unread=1.0)()
    assert rebuilt(saved, model).steady["K"] == approx(growth.steady["K"])


@pytest.mark.slow
@pytest.mark.long
def test_a_model_with_its_own_derivative_is_always_solved_again(path):
    own = jax.custom_jvp(lambda x: x)
    own.defjvp(lambda x, dx: (x[0], dx[0]))
    model = scaled_euler(lambda X: own(X.K / X.lag.K))
    hajax.save(steady := hajax.steady_state(model), path)
    with pytest.warns(UserWarning, match="holds Python code"):
        assert hajax.load(path, model)["K"] == approx(steady["K"])


def test_a_solution_needs_its_model(saved):
    with pytest.raises(ValueError, match=r"needs its model.*load\(path, BrockMirman\(\)\)"):
        hajax.load(saved)
    with pytest.raises(TypeError, match="instance of a hajax.Model"):
        hajax.load(saved, BrockMirman)


# Batches and fits


def test_a_batch_needs_no_model(path):
    batch = hajax.load(results.FOLDER / "batch.v1.hajax")
    assert is_identical(reloaded(batch, path), batch)
    assert is_identical(hajax.load(path, BrockMirman()), batch)
    with pytest.raises(hajax.ModelError, match="another model: it varies `beta`"):
        hajax.load(path, Signals())


@pytest.mark.slow
def test_a_batch_comes_back(path):
    batch = results.batch()
    loaded = reloaded(batch, path)
    assert is_identical(loaded, batch)
    assert_frame_equal(loaded.to_pandas(), batch.to_pandas())


def assert_same_fit(loaded, fit):
    assert type(loaded) is type(fit) and repr(loaded) == repr(fit) and loaded.value == fit.value
    assert loaded.result == fit.result and is_identical(loaded.history, fit.history)
    assert is_identical(loaded.model, fit.model)
    assert_frame_equal(loaded.to_pandas(), fit.to_pandas())


@pytest.mark.slow
@pytest.mark.parametrize("search", [results.fit, results.calibration])
def test_a_fit_comes_back(search, path):
    fit = search()
    assert_same_fit(reloaded(fit, path, BrockMirman()), fit)
    assert_same_fit(hajax.load(path, fit.model), fit)
    for other in BrockMirman(alpha=0.4), scaled_euler(lambda X: 1.01):
        with pytest.raises(hajax.ModelError, match="another model"):
            hajax.load(path, other)


@pytest.fixture(scope="module")
def estimate():
    return results.estimate()


@pytest.mark.slow
def test_an_estimate_keeps_its_posterior(estimate, path):
    loaded, elsewhere = reloaded(estimate, path, Signals()), estimate.posterior.start
    assert_same_fit(loaded, estimate)
    shared = estimate.posterior.solve(elsewhere)  # whose steady state had no search of its own
    assert is_identical(reloaded(shared, path, shared.model), shared)
    assert loaded.log_marginal_density == estimate.log_marginal_density
    assert is_identical(loaded.posterior.start, elsewhere)
    assert loaded.posterior.log_posterior(elsewhere) == estimate.posterior.log_posterior(elsewhere)


@pytest.mark.slow
def test_a_function_is_given_again(estimate, path):
    usual = results.PRIORS["rho_u"]

    def own(shift):
        prior = priors.Prior(lambda x: usual.log_density(x) + shift, 0, 1, usual.centre)
        return {"rho_u": prior}

    posterior = hajax.Posterior(
        Signals(), results.DATA, results.OBSERVABLES, results.PRIORS | own(0)
    )
    hajax.save(dataclasses.replace(estimate, posterior=posterior), path)
    with pytest.raises(ValueError, match="prior of 'rho_u' .* holds a function.*priors="):
        hajax.load(path, Signals())
    with pytest.raises(ValueError, match="other observables or priors"):
        hajax.load(path, Signals(), priors=own(0.01))
    assert_same_fit(hajax.load(path, Signals(), priors=results.PRIORS | own(0)), estimate)

    hajax.save(estimate, path)
    edit(path, lambda facts, _: facts["observables"]["w"]["functions"].append("statistic"))
    with pytest.raises(ValueError, match="observable of 'w' .* holds a function.*observables="):
        hajax.load(path, Signals())
    with pytest.raises(ValueError, match="`transform` of the observable 'w' is 'growth'"):
        hajax.load(path, Signals(), observables={"w": Observable("w")})
    assert_same_fit(hajax.load(path, Signals(), observables=results.OBSERVABLES), estimate)

    hajax.save(estimate, path)
    edit(path, lambda facts, _: facts["observables"]["y"].update(arguments={"variable": "y"}))
    assert_same_fit(hajax.load(path, Signals()), estimate)


# Files of version 1, which every release must open


def capital(beta):
    return (0.3 * np.asarray(beta)) ** (1 / 0.7)


def test_the_stored_batch_and_failure_open():
    batch = hajax.load(results.FOLDER / "batch.v1.hajax")
    assert batch["K"][::2] == approx(capital([0.95, 0.9])) and batch["both"].shape == (3, 2)
    assert batch.ok.tolist() == [True, False, True] and "beta > 0" in batch.messages[1]
    assert hajax.load(results.FOLDER / "unsolved.v1.hajax").result == RESULTS.invalid_model


def test_the_stored_fits_open():
    fit = hajax.load(results.FOLDER / "fit.v1.hajax", BrockMirman())
    assert fit.converged and fit.at_bound == ("beta",) and fit.model.beta == 0.98
    assert fit.value == approx(capital(0.98) ** 0.3 - capital(0.98))
    fit = hajax.load(results.FOLDER / "calibration.v1.hajax", BrockMirman())
    beta = 0.15**0.7 / 0.3
    assert fit.parameters["beta"] == approx(beta) and fit.moments["K"] == approx(fit.targets["K"])
    assert fit.standard_errors["beta"] == approx(0.01 * 0.7 * beta / 0.15, rel=1e-4)


def test_the_stored_members_open():
    with pytest.warns(UserWarning, match=AGAIN):  # its records are those of an earlier engine
        steady = hajax.load(results.FOLDER / "members.v1.hajax", BrockMirman())
    assert steady["K"][::2] == approx(capital([0.95, 0.9]))
    assert (steady.result == RESULTS.invalid_parameter).tolist() == [False, True, False]


@pytest.mark.slow
def test_the_stored_estimate_opens():
    fit = hajax.load(results.FOLDER / "estimate.v1.hajax", Signals())
    truth = hajax.Posterior(Signals(), results.DATA, results.OBSERVABLES, results.PRIORS)
    assert fit.converged and fit.value == approx(truth.log_posterior(fit.parameters))
    assert fit.posterior.log_posterior(truth.start) == approx(truth.log_posterior(truth.start))


@pytest.mark.slow
def test_the_stored_households_open():
    path = results.FOLDER / "households.v1.hajax"
    with pytest.warns(UserWarning, match=AGAIN):
        sol = hajax.load(path, branching.Savers())
    with np.load(path) as stored:
        assert sol.ok and miss(sol.impulse("tfp")["K"], stored["impulse/tfp/K"]) < 0.01
        assert miss(sol.risk()["K"], stored["risk/K"]) < 0.1


# The file


def test_a_file_that_is_cut_short(growth, path):
    hajax.save(growth.steady, path)
    whole = path.read_bytes()
    for length in 0, 3, 35, 200, len(whole) // 2, len(whole) - 1:
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="result.hajax is cut short"):
            hajax.load(path, BrockMirman())


def test_no_changed_byte_changes_a_number(path):
    write_archive(path, "Batch", {"a": 1}, {"x": np.arange(5.0)})
    whole, refused = path.read_bytes(), 0
    for k in range(len(whole)):
        path.write_bytes(whole[:k] + bytes([whole[k] ^ 0x55]) + whole[k + 1 :])
        try:
            kind, facts, arrays = read_archive(path)
        except ValueError as error:
            refused += 1
            assert "damaged" in str(error) or "not a file of hajax" in str(error)
        else:
            assert (kind, facts, arrays["x"].tolist()) == ("Batch", {"a": 1}, [0, 1, 2, 3, 4])
    assert refused > len(whole) / 2


def test_a_foreign_file(path):
    np.savez(buffer := io.BytesIO(), x=np.zeros(3))
    for content in b"K,C\n1,2\n", buffer.getvalue():
        path.write_bytes(content)
        with pytest.raises(ValueError, match="not a file of hajax"):
            hajax.load(path)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"version": 2, "release": "9.0", "arrays": None}, "hajax 9.0 wrote it in format 2"),
        ({"kind": "FourthOrder"}, "this one does not know a result of the kind 'FourthOrder'"),
    ],
)
def test_a_file_from_a_later_version(saved, change, words):
    replace_member(saved, "hajax.json", lambda text: json.dumps(json.loads(text) | change))
    with pytest.raises(ValueError, match=f"from a later version: {words}.*Upgrade hajax"):
        hajax.load(saved, BrockMirman())


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda facts, _: facts["status"].update(causes=["novel"]), "cause of failure 'novel'"),
        (lambda facts, _: facts.update(records=["builtins.print", 1]), "is no record of hajax"),
        (lambda _, arrays: arrays.pop("steps"), "damaged .it lacks 'steps'"),
    ],
)
def test_only_known_names_are_read(saved, change, words):
    edit(saved, change)
    with pytest.raises(ValueError, match=words):
        hajax.load(saved, BrockMirman())


def test_a_pickled_array_is_not_read(saved):
    np.save(buffer := io.BytesIO(), np.array([{}]), allow_pickle=True)
    replace_member(saved, "steps.npy", lambda _: buffer.getvalue())
    with pytest.raises(ValueError, match="damaged .*allow_pickle=False"):
        hajax.load(saved, BrockMirman())


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "Disk full"), KeyboardInterrupt()])
@pytest.mark.parametrize("step", [(np.lib.format, "write_array"), (os, "fsync"), (os, "replace")])
def test_a_failed_write_leaves_the_older_file(growth, saved, monkeypatch, step, fault):
    def fail(*args, **kwargs):
        raise fault

    older = saved.read_bytes()
    monkeypatch.setattr(*step, fail)
    with pytest.raises(type(fault)):
        hajax.save(growth.steady, saved)
    assert saved.read_bytes() == older and list(saved.parent.iterdir()) == [saved]


@pytest.mark.skipif(os.name == "nt", reason="Windows has neither modes nor plain links.")
def test_a_write_keeps_a_link_and_a_mode(growth, saved):
    saved.chmod(0o600)
    (link := saved.with_name("link")).symlink_to(saved)
    hajax.save(growth.steady, link)
    assert link.is_symlink() and saved.stat().st_mode & 0o777 == 0o600
    assert read_archive(saved).kind == "SteadyState"


def test_what_cannot_be_saved_touches_no_file(growth, path):
    for result in growth.impulse("z"), growth.error, BrockMirman(), {"K": 1}:
        with pytest.raises(TypeError, match=f"cannot keep a {type(result).__name__}"):
            hajax.save(result, path)
    with pytest.raises(TypeError, match="comes before the path"):
        hajax.save(path, growth)
    with pytest.raises(TypeError, match="save it outside"):
        jax.jit(lambda sol: hajax.save(sol, path))(growth)
    with pytest.raises(FileNotFoundError, match="Create it first"):
        hajax.save(growth, path / "inner.hajax")
    with pytest.raises(FileExistsError, match="is a folder"):
        hajax.save(growth, path.parent)
    assert not list(path.parent.iterdir())


@pytest.mark.slow
def test_another_solvers_solution_is_refused(path):
    with pytest.raises(TypeError, match="cannot keep a .*main solver"):
        hajax.save(hajax.symmetric.solve(BrockMirman()), path)
    assert not path.exists()


def test_no_number_is_rounded_to_float32():
    with jax.enable_x64(False), pytest.raises(hajax.ModelError, match="needs float64"):
        hajax.load(results.FOLDER / "batch.v1.hajax")
