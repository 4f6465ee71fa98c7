import pytest

from harness.chaos.audit import Fate
from harness.chaos.faults import KINDS, Fault
from harness.chaos.trial import run_chaos
from harness.requirements import require

# Kills come alone, since only then is the short window checked, and inside each fault that lengthens it.
FAULTS = [
    Fault("clock step", "b", 0.5, 1.5),
    Fault("kill agent", "a", 1, 2),
    Fault("kill agent", "a", 1.5, 8),  # it finds the agent dead, and its restart finds it running
    Fault("corrupt files", "d", 3, 4),
    Fault("kill agent", "b", 3.3, 4),
    Fault("full disk", "c", 3, 7),
    Fault("kill agent", "c", 5.6, 6),
    Fault("partition", "d", 10, 12),
    Fault("kill agent", "d", 11.5, 12),
    Fault("kill broker", "broker", 17, 20),
    Fault("kill agent", "a", 19, 20),
    # Last, because an agent that rejoins while the trainer restarts holds up all later events.
    Fault("kill trainer", "trainer", 26, 26.5),
]


@pytest.mark.timing
def test_under_every_kind_of_fault_the_records_match_what_clients_saw(tmp_path):
    require("cc", "nsenter", root=True)
    assert {fault.kind for fault in FAULTS} == set(KINDS)
    trial = run_chaos(tmp_path, FAULTS, requests=5400, rate=200, seed=1)
    assert trial.failure is None
    assert trial.audit.violations == []
    assert (trial.audit.kills, trial.audit.stops, trial.audit.rejoins) == (5, 1, 6)
    assert trial.audit.fates[Fate.LOST_BEFORE_SPOOL] > 0
    assert trial.counters["damaged_files"] > 0
    assert trial.counters["store_errors"] > 0
    assert trial.clock_steps_seen == 1
