"""The representative-agent twin of the one-asset HANK economy."""

import hajax


class OneAssetRANK(hajax.models.OneAssetHANK):
    states = household = household_guess = lambda *_: {}

    def aggregate(self, X):
        return super().aggregate(X) | {
            "budget": X.c + X.a - (1 + X.r) * X.lag.a - X.w * X.ne - X.transfer,
            "hours": X.ne - (X.w * X.c ** (-1 / self.eis) / self.vphi) ** self.frisch,
            "euler": self.beta * (1 + X.lead.r) * (X.lead.c / X.c) ** (-1 / self.eis) - 1,
        }

    def aggregate_guess(self):
        return super().aggregate_guess() | {"a": self.B, "c": 1.0, "ne": 1.0}
