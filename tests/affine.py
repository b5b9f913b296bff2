"""Households whose choices are affine in their states, and the same economy in its moments.

Every function of the states is a polynomial, which the grids hold exactly. So the two must agree in
every term of every order, though one has no households.
"""

import itertools

import jax.numpy as jnp
import numpy as np

import hajax

# Of (1, z, y). The first is the mass.
MOMENTS = {
    "m" + "".join(map(str, k)): k for k in itertools.combinations_with_replacement(range(3), 3)
}


class Affine(hajax.Model):
    feedback: float = 0.2
    two_shocks: bool = False

    def shocks(self):
        return {"u": hajax.AR1(0.7, 0.05)} | (
            {"v": hajax.AR1(0.3, 0.08)} if self.two_shocks else {}
        )

    def correlations(self):
        return {("u", "v"): 0.5} if self.two_shocks else {}

    def other(self, X):
        return X.v if self.two_shocks else -X.u

    def chance(self, X):
        return 0.4 * jnp.exp(X.u)

    def rules(self, X, z, y, lucky, expected, chosen):
        """Give the chosen states and the value, from what is expected at the `chosen` z."""
        flow = X.P * jnp.exp(X.u - self.other(X)) * (1 + 0.5 * z - 0.2 * y + lucky)
        return (
            0.5 * z / X.P + 0.5 * lucky + 0.03 * expected,
            0.4 * y + 0.3 * jnp.exp(self.other(X)) * chosen,
            flow + 0.6 * expected,
        )

    def price(self, X, z, cubic):
        return X.P - jnp.exp(self.feedback * (z - 0.3 * cubic)) * X.lead.P**0.2


class Households(Affine):
    def states(self):
        grids = {name: hajax.Grid(np.linspace(-3, 5, 11), degree=3) for name in "zy"}
        return {"lucky": hajax.Discrete([0, 1])} | grids

    def household(self, x, X):
        z, y, W = self.rules(X, x.lag.z, x.lag.y, x.lucky, x.expected.W, x.z)
        law = hajax.draw({1: self.chance(X)})
        return {"lucky": law, "z": x.z - z, "y": x.y - y, "W": x.W - W, "q": x.q - x.z**2 * x.y}

    def aggregate(self, X):
        return {"price": self.price(X, X.total.z, X.total.q), "cubic": X.Q - X.total.q}

    def household_guess(self, x, X):
        return {"z": 0.5, "y": 0.5, "W": 1.0, "q": 0.0}

    def aggregate_guess(self):
        return {"P": 1.0, "Q": 0.0}


class InMoments(Affine):
    """Next period's value is expected to be A0 + A1 z + A2 y."""

    def branch(self, X, lucky):
        """Give the matrix that moves (1, z, y), and the value's coefficients."""

        def at(z, y):
            def rules(chosen):
                y_chosen = self.rules(X, z, y, lucky, 0.0, chosen)[1]
                return self.rules(X, z, y, lucky, X.A0 + X.A1 * chosen + X.A2 * y_chosen, chosen)

            start = rules(0.0)[0]
            return jnp.array([1.0, *rules(start / (1 - rules(1.0)[0] + start))])

        columns = jnp.stack(
            [at(0.0, 0.0), at(1.0, 0.0) - at(0.0, 0.0), at(0.0, 1.0) - at(0.0, 0.0)], 1
        )
        return columns[:3], columns[3]

    def mean(self, X, function):
        p = self.chance(X)
        return (1 - p) * function(*self.branch(X, 0)) + p * function(*self.branch(X, 1))

    def aggregate(self, X):
        known = {k: 1.0 if name == "m000" else X.lag[name] for name, k in MOMENTS.items()}
        before = jnp.array([known[tuple(sorted(k))] for k in np.ndindex(3, 3, 3)]).reshape(3, 3, 3)
        now = self.mean(X, lambda L, _: jnp.einsum("ia,jb,kc,abc->ijk", L, L, L, before))
        value = self.mean(X.lead, lambda _, W: W)
        return (
            {"price": self.price(X, X.m001, X.m112), "cubic": X.Q - X.m112}
            | {f"A{k}": X[f"A{k}"] - value[k] for k in range(3)}
            | {name: X[name] - now[k] for name, k in MOMENTS.items() if name != "m000"}
        )

    def aggregate_guess(self):
        moments = {name: 0.3 for name in MOMENTS if name != "m000"}
        return {"P": 1.0, "Q": 0.0, "A0": 4.0, "A1": 0.5, "A2": -0.2} | moments
