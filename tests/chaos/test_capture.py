from contextlib import closing

import pytest

from emulation.namespaces import OWN
from harness.chaos.capture import capturing
from harness.chaos.traffic import Served
from harness.content import MIB
from harness.requirements import require
from tests.support.http_bench import CLOSE, ScriptedServer, begin, get, ok


@pytest.mark.timing  # Alone, because it would capture the traffic of other tests too.
def test_only_a_whole_response_counts_as_served():
    require(root=True)
    server = ScriptedServer()
    port, whole = server.server_address[1], ok(bytes(MIB), "X-Cache: peer", "X-Edgebed-Via: 2")
    server.answers = {"whole": [whole[:20], whole[20:]], "cut": [whole[:-1], CLOSE]}
    try:
        with capturing({"here": OWN}) as traffic:
            get(port, "whole", {"X-Edgebed-Time": "-1.5"})
            get(port, "absent", {"X-Edgebed-Time": "-2.5"})
            with closing(begin(port, "cut", {"X-Edgebed-Time": "-3.5"})) as connection:
                while connection.sock.recv(MIB):
                    pass
    finally:
        server.stop()
    found = [traffic["here"].exchanges[time] for time in (-1.5, -2.5, -3.5)]
    assert [(each.status, each.served, bool(each.ended)) for (each,) in found] == [
        (200, Served("peer", 2), True),
        (404, None, True),
        (200, None, False),
    ]
