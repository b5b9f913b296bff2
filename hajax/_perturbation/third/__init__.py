"""The third order. Its recursions are those of the second, in `curvature`."""
