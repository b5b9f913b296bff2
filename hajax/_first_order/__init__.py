"""The first order: household Jacobians, the aggregate system and impulse responses."""
