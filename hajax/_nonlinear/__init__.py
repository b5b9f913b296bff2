"""Nonlinear perfect-foresight paths."""
