import shutil

import pytest

from tests.support.boards import lab, lan
from tests.support.light_libraries import light_libraries
from tests.support.testbeds import PREPARED, bed

__all__ = ["bed", "lab", "lan"]


@pytest.fixture(scope="session")
def cache(tmp_path_factory):
    """Shared, so that libraries are packed once. Its only wheels are those fetched beforehand."""
    folder = tmp_path_factory.mktemp("cache")
    (folder / "edgebed").mkdir()
    if (PREPARED / "edgebed/wheels").exists():
        (folder / "edgebed/wheels").symlink_to(PREPARED / "edgebed/wheels")
    yield folder
    shutil.rmtree(folder)


@pytest.fixture(autouse=True)
def own_folders(tmp_path, cache, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(cache))
    monkeypatch.setenv("PIP_NO_INDEX", "1")


@pytest.fixture
def slim(tmp_path):
    return light_libraries(tmp_path)
