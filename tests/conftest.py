import gc
import os

import pytest
from hypothesis import HealthCheck, settings

# The tests run side by side, and BLAS threads that wait for a busy core are a hundredfold slower.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# As the command does. With numba and matplotlib loaded, each search for garbage is slow.
gc.set_threshold(100_000)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure(config):
    # Kernels are compiled once for all test runs, and stay out of the user's own cache.
    os.environ.setdefault("CHFDM_CACHE_DIR", str(config.rootpath / ".pytest_cache" / "kernels"))


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def without_flushing(monkeypatch):
    """No test can cut the power. Commands that a test starts still flush their files."""
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
