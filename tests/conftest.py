import gc
import os
from collections import Counter

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Under sudo, the orchestrators that tests start would else become the caller, and lose the tests' folders.
os.environ.pop("SUDO_UID", None)
# Each has few tests and takes a minute or more. Begun last, it would leave the other workers idle.
BEGUN_FIRST = ("test_tutorials.py", "test_old_python.py")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Nearly all that imports create lives to the end, so searching it for garbage only costs seconds."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(10_000)  # as in the command and the agent
        gc.enable()


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Workers take files in this order: the long ones, then those with the most tests."""
    if hasattr(config, "workerinput"):
        counts = Counter(item.path for item in items)
        items.sort(key=lambda item: (item.path.name not in BEGUN_FIRST, -counts[item.path], item.path))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI, a test that cannot run is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"could not run: {report.longrepr[-1]}"
    return report
