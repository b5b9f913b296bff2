"""Where a path starts, and the first order from there."""
