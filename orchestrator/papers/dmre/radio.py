"""How the radio link of eq. 2 changes cost, delay and a lead. The paper has no such table."""

from orchestrator.papers.dmre.savings import saving, signed
from orchestrator.papers.dmre.settings import as_planned, wired_cost, wired_delay
from orchestrator.reproduction.claims import over_points
from orchestrator.reproduction.measurements import FinishedRun, Measurements
from orchestrator.reproduction.paper import Exhibit
from orchestrator.results.analysis.paper_metrics.dmre import cost_of, radio_seconds_per_byte
from orchestrator.results.analysis.table import Cell, Column, Table

COLUMNS = [
    Column("radio", "Radio link"),
    Column("delay_ms", "DeepDMRE's delay", "ms"),
    Column("cost", "Its cost of 1,000 requests"),
    Column("delay_lead", "Delay under Q-learning's"),
    Column("cost_lead", "Cost under Q-learning's"),
]


def radio_table(base: Measurements) -> Exhibit:
    run = as_planned(base.runs("deepdmre")[0][0])
    assert run.playbook.workload and run.playbook.workload.vehicles
    vehicles, cells = run.playbook.workload.vehicles.count, len(run.inventory.nodes)
    readings = {
        "left out": 0.0,
        "a channel for each vehicle": radio_seconds_per_byte(),
        f"all {vehicles} vehicles interfere": radio_seconds_per_byte(vehicles - 1, cells),
    }
    title = "What the radio link adds, at 100 MB and 10,000 contents"
    table = Table("radio", title, COLUMNS, [[name, *_cells(base, pace)] for name, pace in readings.items()])
    note = "The paper has no such table. It gives neither the number of vehicles nor their power."
    return Exhibit("Eq. 2", title, table, note=note)


def _cells(base: Measurements, seconds_per_byte: float) -> list[Cell]:
    def radio_seconds(run: FinishedRun) -> float:
        return seconds_per_byte * sum(run.summary["bytes"].values()) / sum(run.summary["requests"].values())

    def delay(run: FinishedRun) -> float:
        return wired_delay(run) + 1000 * radio_seconds(run)

    def cost(run: FinishedRun) -> float:
        return wired_cost(run) + cost_of(radio_seconds(run), 0)

    pairs = [(base.values("deepdmre", each), base.values("qlearning", each)) for each in (delay, cost)]
    return [*(over_points(own) for own, _ in pairs), *(signed(saving(*pair)) for pair in pairs)]
