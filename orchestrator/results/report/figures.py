"""Every figure of a result folder, by the report's section."""

from orchestrator.results.report.canvas import OUTCOME_COLOURS, Drawing, Subject
from orchestrator.results.report.courses import draw_sensors, draw_timeline
from orchestrator.results.report.field_replay import draw_replay
from orchestrator.results.report.field_timeline import draw_field_timeline
from orchestrator.results.report.learning import draw_learning
from orchestrator.results.report.rankings import draw_cost, draw_latency, draw_shares
from orchestrator.results.report.sweeps import draw_sweeps
from orchestrator.results.report.topology import draw_topology


def draw_all(subject: Subject) -> dict[str, list[Drawing]]:
    """Call it, and save the figures, inside `canvas.styled`."""
    of_runs = {
        "cost": draw_cost,
        "shares": draw_shares,
        "latency": draw_latency,
        "learning": draw_learning,
        "timeline": draw_timeline,
        "topology": draw_topology,
        "sensors": draw_sensors,
    }
    of_field = {"replay": draw_replay, "timeline": draw_field_timeline}
    single = (of_runs if subject.shown else {}) | (of_field if subject.campaign else {})
    drawn = {section: [drawing] for section, draw in single.items() if (drawing := draw(subject))}
    drawn["sweeps"] = draw_sweeps(subject) if subject.shown else []
    if mark := subject.folder.partial_mark:
        for drawing in (drawing for section in drawn.values() for drawing in section):
            drawing.figure.set_figheight(drawing.figure.get_figheight() + 0.25)
            drawing.figure.supxlabel(mark, color=OUTCOME_COLOURS["failed"], fontsize=11, fontweight="bold")
    return drawn
