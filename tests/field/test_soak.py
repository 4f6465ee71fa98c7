from harness.soak.faults import SHARES, Fault
from harness.soak.site import field_site
from harness.soak.trial import Plan, run_soak

NODES, REQUESTS = ["a", "b"], 3000
# A resume takes longest, so the orchestrator is away only once, and much happens meanwhile.
FAULTS = [
    Fault(kind, node, due, seconds, hours)
    for due, kind, node, seconds, hours in [
        (50, "step orchestrator clock", "", 0, 7),
        (100, "step node clock", "a", 0, -5),
        (150, "kill trainer", "", 0, 0),
        (300, "fill node disk", "a", 4, 0),
        (400, "kill agent twice", "a", 2, 0),
        (450, "kill broker", "", 0, 0),
        (700, "fill result disk", "", 2, 0),
        (900, "partition", "b", 2, 0),
        (1100, "suspend orchestrator", "", 2, 0),
        (1500, "stop agent", "b", 0, 0),
        (2400, "kill orchestrator", "", 3, 0),
        (2450, "move orchestrator", "", 0, 0),
        (2500, "reboot board", "b", 1, 0),
        (2550, "reboot orchestrator", "", 1, 0),
        (2800, "kill agent", "a", 0, 0),
    ]
]


def test_through_every_kind_of_fault_the_result_has_what_clients_saw(tmp_path):
    with field_site(tmp_path, tmp_path / "cache") as site:
        trial = run_soak(site, Plan(NODES, FAULTS, REQUESTS, rate=200, period="5s", seed=1, slack=0.6))
    assert trial.problems == []
    assert sorted(strike.fault.kind for strike in trial.strikes) == sorted(SHARES)
    assert trial.audit.recorded.total() + trial.audit.lost == trial.audit.answered >= REQUESTS
    assert {"local", "origin"} <= set(trial.audit.recorded)
    assert all(run.rows for run in trial.runs)
