from tests.provision.conftest import cache, own_folders, slim
from tests.support.armhf_board import armhf_board
from tests.support.machines import machines
from tests.support.testbeds import bed

__all__ = ["armhf_board", "bed", "cache", "machines", "own_folders", "slim"]
