"""Keep compiled programs on disk, so that only the first run pays for them."""

import os
import sys
import tempfile
from pathlib import Path

import jax

from hajax._cli.progress import say


def configure_cache(enabled: bool) -> str | None:
    """The directory in use, if any. The user's own JAX settings come first."""
    if not enabled:
        jax.config.update("jax_enable_compilation_cache", False)
    if not jax.config.values["jax_enable_compilation_cache"]:
        return None
    if jax.config.values["jax_compilation_cache_dir"] is None:
        try:
            directory = _user_cache() / "hajax"
            directory.mkdir(mode=0o700, parents=True, exist_ok=True)  # its contents are run as code
            tempfile.TemporaryFile(dir=directory).close()
        except (OSError, RuntimeError) as error:
            say(f"hajax: warning: no cache ({error}). Set JAX_COMPILATION_CACHE_DIR to keep one.")
            return None
        jax.config.update("jax_compilation_cache_dir", str(directory))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        # JAX would skip the many small programs, which add up to seconds.
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return jax.config.values["jax_compilation_cache_dir"] or None


def _user_cache() -> Path:
    if chosen := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"):
        return Path(chosen)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
