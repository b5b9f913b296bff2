"""Built-in economies, written with the public surface alone."""

from hajax.models._krusell_smith import KrusellSmith

__all__ = ["KrusellSmith"]
