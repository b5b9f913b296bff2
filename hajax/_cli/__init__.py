"""The `hajax` command."""

from hajax._cli.command import main

__all__ = ["main"]
