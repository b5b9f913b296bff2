"""What the two solvers for smooth economies share."""
