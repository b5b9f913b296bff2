"""Built-in economies, written with the public surface alone."""

from hajax.models._krusell_smith import KrusellSmith
from hajax.models._one_asset_hank import OneAssetHANK

__all__ = ["KrusellSmith", "OneAssetHANK"]
