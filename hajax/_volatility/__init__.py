"""Stochastic volatility: expected responses, simulations and welfare costs."""
