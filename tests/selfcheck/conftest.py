from tests.provision.conftest import cache, own_folders
from tests.support.testbeds import bed

__all__ = ["bed", "cache", "own_folders"]
