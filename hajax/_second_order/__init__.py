"""The second order: curvature, risk and the ergodic mean."""
