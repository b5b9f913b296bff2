"""Linear algebra that knows no economics."""
