"""Fixtures with boards, which harness/boards.py makes."""

import pytest

from harness.boards import CRON, PI, Lab, Switch, make_key, public_key
from harness.requirements import require
from harness.waiting import wait_until

__all__ = ["CRON", "PI", "Lab", "lab", "lan", "make_key", "public_key", "wait_until"]


@pytest.fixture
def lab(tmp_path):
    require("sshd", "ssh", "unshare", "nsenter", "ip", root=True)
    made = Lab(tmp_path / "lab")
    yield made
    made.close()


@pytest.fixture
def lan(tmp_path):
    """A lab whose boards reach each other."""
    require("sshd", "ssh", "unshare", "nsenter", "ip", "nft", root=True)
    made = Lab(tmp_path / "lab", Switch())
    yield made
    made.close()
    made.switch.remove()
