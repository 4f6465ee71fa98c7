import pytest

from emulation.commands import EmulationError, attempt
from emulation.namespaces import entering
from emulation.shaping.remote import Flow, RemoteShaper
from emulation.shaping.shape import Shape
from emulation.shaping.shaper import NETEM, best_backend


def test_a_board_without_netem_is_refused_and_left_as_it_was(make_site):
    site = make_site()
    site.up({}, {}, namespaces=["board", "peer"])
    # Where the kernel has netem, the board's tc is made to ask for a module that no kernel has.
    without_netem = (lambda text: text.replace(" netem ", " absent ")) if best_backend() == NETEM else str

    def shell(command, stdin=""):
        done = attempt([*entering(site.process("board")), "sh", "-c", command], without_netem(stdin))
        return done.returncode, done.stdout, done.stderr

    before = shell("tc qdisc show; ip link | wc -l")
    with pytest.raises(EmulationError, match="its kernel lacks netem"):
        RemoteShaper(shell, "test").install(
            [Flow(0, "egress", site.hub.address("peer"), "dport", 80)], [Shape(1)]
        )
    assert shell("tc qdisc show; ip link | wc -l") == before
