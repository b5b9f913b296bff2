"""A model from nothing. Solve it with `hajax solve examples/aiyagari.py:Aiyagari`."""

import hajax


class Aiyagari(hajax.Model):
    gamma: float = 2.0
    alpha: float = 0.36
    delta: float = 0.025
    beta: float | None = None  # calibrated unless you give it

    def states(self):
        return {
            "e": hajax.rouwenhorst(5, persistence=0.96, innovation_sd=0.14).exponentiate(),
            "a": hajax.log_grid(0.0, 3000.0, 150),
        }

    def shocks(self):
        return {"tfp": hajax.AR1(persistence=0.9, innovation_sd=0.01)}

    def household(self, x, X):
        u_c = x.c**-self.gamma
        return {
            "budget": x.c + x.a - X.R * x.lag.a - X.W * x.e,
            "envelope": x.Va - X.R * u_c,
            "euler": hajax.complementary(x.a, u_c - self.beta * x.expected.Va),
        }

    def aggregate(self, X):
        Y = (1 + X.tfp) * X.lag.K**self.alpha
        return {
            "wage": X.W - (1 - self.alpha) * Y,
            "return": X.R - (1 - self.delta + self.alpha * Y / X.lag.K),
            "assets": X.total.a - X.K,
        }

    def targets(self, X):
        return {"beta": X.R - 1.01}

    def household_guess(self, x, X):
        c = X.W * x.e + 0.05 * x.lag.a
        return {"a": x.lag.a, "c": c, "Va": X.R * c**-self.gamma}

    def aggregate_guess(self):
        return {"K": 35.0, "R": 1.01, "W": 2.3}

    def parameter_guess(self):
        return {"beta": 0.98}
