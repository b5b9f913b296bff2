import jax
import pytest

import hajax

jax.config.update("jax_enable_x64", True)


def pytest_configure(config):
    # Compiling takes far longer than solving, so workers and later runs share what is compiled.
    if hasattr(config, "cache") and not jax.config.jax_compilation_cache_dir:
        jax.config.update("jax_compilation_cache_dir", str(config.cache.mkdir("jax")))


@pytest.fixture(scope="session")
def baseline():
    return hajax.solve(hajax.models.KrusellSmith(), order=2)
