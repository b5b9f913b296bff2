"""Households' Jacobians against direct differentiation, a peer and the budget constraint."""

import jax
import numpy as np
import pytest
from economies import BrockMirman
from support import approx, difference, miss

import hajax
from hajax import household_jacobians
from hajax.models import OneAssetHANK

DATES = 1000


@pytest.fixture(scope="module")
def hank():
    return hajax.solve(OneAssetHANK(), order=1)


@pytest.fixture(scope="module")
def jacobians(hank):
    return household_jacobians(hank.steady, ["a", "c", "ne"], dates=DATES)


def test_a_transfer_is_spent_in_present_value(hank, jacobians):
    """Or taken as leisure. It holds for news at any date, and for a surprise."""
    discount = (1 + hank.steady["r"]) ** -np.arange(DATES)
    spent = jacobians["c"]["transfer"] - hank.steady["w"] * jacobians["ne"]["transfer"]
    np.testing.assert_allclose((discount @ spent)[:300], discount[:300], rtol=1e-6)


def test_markets_clear_along_a_rough_path(hank, jacobians):
    """The path's response is built from the time basis, and these Jacobians date by date."""
    noise = np.random.default_rng(0).normal(size=DATES) * (np.arange(DATES) < 500)
    X = hank.path_response({"monetary": np.eye(DATES)[150], "tfp": noise})
    totals = {x: sum(J @ X[z] for z, J in by_input.items()) for x, by_input in jacobians.items()}
    assert miss(totals["c"], X["C"][:600]) < 1e-4 and miss(totals["ne"], X["L"][:600]) < 1e-4
    by_wage = jacobians["a"]["w"] @ X["w"]  # the other prices must offset this saving
    assert miss(by_wage - totals["a"], by_wage[:600]) < 1e-4


@pytest.mark.parametrize(
    "arguments, words",
    [
        (dict(outputs="C"), "Did you mean 'c'"),
        (dict(inputs=["pi"]), "Known: r, w, transfer"),
        (dict(inputs=[]), "at least one"),
        (dict(dates=0), "at least 1"),
    ],
)
def test_bad_questions(hank, arguments, words):
    with pytest.raises(ValueError, match=words):
        household_jacobians(hank.steady, **arguments)


def test_only_a_steady_state_with_households_will_do(hank):
    with pytest.raises(TypeError, match="sol.steady"):
        household_jacobians(hank)
    with pytest.raises(hajax.ModelError, match="no households"):
        household_jacobians(hajax.steady_state(BrockMirman()))


class Savers(hajax.Model):
    """Households at fixed prices. They read the asset's price now and last period."""

    beta: float = 0.95

    def states(self):
        income = hajax.rouwenhorst(3, 0.9, 0.25).exponentiate()
        return {"e": income, "a": hajax.log_grid(0.0, 100.0, 200, stretch=1e3)}

    def household(self, x, X):
        R = 1.02 * X.q / X.lag.q
        return {
            "budget": x.c + x.a - R * x.lag.a - x.e - X.gift,
            "envelope": x.Va - R / x.c**2,
            "euler": hajax.complementary(x.a, x.c**-2 - self.beta * x.expected.Va),
        }

    def aggregate(self, X):
        return {"price": X.q - 1, "gift": X.gift}

    def household_guess(self, x, X):
        c = x.e + 0.1 * x.lag.a
        return {"a": x.lag.a, "c": c, "Va": c**-2}

    def aggregate_guess(self):
        return {"q": 1.0, "gift": 0.0}


def consumption_by_simulation(dates):
    """Mean consumption given paths of q and gifts, by endogenous grid points and a histogram."""
    chain, a = Savers().states()["e"], np.geomspace(0.25, 100.25, 4000) - 0.25
    e, P = np.array(chain.values)[:, None], np.array(chain.transition)

    def earlier(Va, R, gift):
        cash, chosen = R * a + e + gift, (0.95 * P @ Va) ** -0.5 + a
        saved = np.array([np.interp(*pair, a) for pair in zip(cash, chosen, strict=True)])
        return R / (cash - saved) ** 2, saved, cash - saved

    def later(mass, saved):
        place = np.interp(saved, a, np.arange(len(a)))
        below = np.minimum(place.astype(int), len(a) - 2)
        up, index = mass * (place - below), (below + len(a) * np.arange(3)[:, None]).ravel()
        moved = np.bincount(index, (mass - up).ravel(), mass.size)
        return P.T @ (moved + np.bincount(index + 1, up.ravel(), mass.size)).reshape(mass.shape)

    steady_Va, steady_mass = (e + 0.1 * a) ** -2, np.full((3, len(a)), 1 / (3 * len(a)))
    for _ in range(600):
        steady_Va, saved, _ = earlier(steady_Va, 1.02, 0)
    for _ in range(1000):
        steady_mass = later(steady_mass, saved)

    def consumption(changes):
        q, Va, mass, policies, means = np.append(1, 1 + changes[0]), steady_Va, steady_mass, [], []
        for t in reversed(range(dates)):
            Va, *policy = earlier(Va, 1.02 * q[t + 1] / q[t], changes[1, t])
            policies.append(policy)
        for saved, c in reversed(policies):
            means.append((mass * c).sum())
            mass = later(mass, saved)
        return np.array(means)

    return consumption


@pytest.mark.slow
def test_columns_against_direct_differentiation():
    ours, direct = household_jacobians(hajax.steady_state(Savers())), consumption_by_simulation(301)
    assert list(ours) == ["a", "Va", "c"] and list(ours["c"]) == ["q", "gift"]
    for k, name in enumerate(ours["c"]):
        for column in (0, 1, 10, 150, 299):
            step = np.zeros((2, 301))
            step[k, column] = 1e-4
            truth = difference(direct, 0, step)[:300]
            assert miss(ours["c"][name][:, column], truth) < 2e-3, (name, column)


@pytest.mark.slow
def test_jacobians_of_a_batch_and_their_derivative():
    steady = hajax.steady_state(Savers())
    failed = hajax.steady_state(Savers(np.nan), throw=False)
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), steady, failed)
    both = household_jacobians(batch, "c", "gift", dates=5, throw=False)["c"]["gift"]
    assert both[0] == approx(household_jacobians(steady)["c"]["gift"][:5, :5])
    assert np.isnan(both[1]).all()

    def propensity(beta):
        steady = hajax.steady_state(Savers(beta))
        return household_jacobians(steady)["c"]["gift"][1, 0]

    assert jax.grad(propensity)(0.95) == approx(difference(propensity, 0.95, 1e-6), rel=1e-3)


def peer_inputs(w, transfer, e):
    we, T = w * e, transfer * e
    return we, T


def peer_hours(n, e):
    ne = e[:, None] * n
    return ne


@pytest.mark.slow
def test_against_sequence_jacobian(hank, jacobians):
    sj = pytest.importorskip("sequence_jacobian")
    block = sj.hetblocks.hh_labor.hh.add_hetinputs([peer_inputs]).add_hetoutputs([peer_hours])
    chain = OneAssetHANK().states()["e"]
    names = "r", "w", "transfer", "beta", "vphi", "eis", "frisch"
    calibration = {name: float(hank.steady[name]) for name in names} | dict(
        e=np.array(chain.values),
        Pi=np.array(chain.transition),
        a_grid=sj.grids.asset_grid(0, 300, 3000),
    )
    peer = block.jacobian(block.steady_state(calibration), list(names[:3]), T=300, twosided=True)
    for x, by_input in jacobians.items():
        for z, ours in by_input.items():
            truth = peer[x.upper()][z]
            assert miss(ours[:300, :300], truth) < 2e-3 and miss(ours[:, 0], truth[:, 0]) < 2e-3
