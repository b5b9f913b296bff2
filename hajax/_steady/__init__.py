"""The zeroth order: policies, distribution, market clearing and calibration."""
