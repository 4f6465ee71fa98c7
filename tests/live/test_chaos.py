from harness.chaos.trial import KINDS, run_chaos
from harness.requirements import require


def test_every_kind_of_fault_serves_no_wrong_byte_and_loses_no_record(tmp_path):
    require("cc", "nsenter", root=True)
    figures = run_chaos(tmp_path, requests=4000, rate=200, fault_count=len(KINDS), seed=1)
    assert figures["run failure"] is None
    assert figures["wrong bytes"] == figures["records lost by a live agent"] == 0
    assert figures["records"] == 4000
    assert figures["failed"] < 2000
    assert figures["damaged files caught"] > 0
    assert figures["writes refused by a full disk"] > 0
