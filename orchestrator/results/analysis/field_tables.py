"""The tables of a field campaign: its replay, its turns, and its gaps and changes."""

from collections.abc import Callable

from agent_node.cluster import FAILED
from orchestrator.results.analysis.field_overview import FieldOverview, length_of
from orchestrator.results.analysis.groups import contenders_by_run
from orchestrator.results.analysis.replayed import Replay, Replayed
from orchestrator.results.analysis.table import Cell, Column, Table
from orchestrator.results.analysis.tables import POLICY, names_of, setting_columns
from orchestrator.results.folder import ResultFolder

_NOT_OF_THE_NODES = {"away", "back", "stop", "duration"}  # actions that leave their serving as it was
_WHEN = [Column("time", "When"), Column("seconds", "Time since the start", "s")]
_REPLAY = [
    Column("same_cost_per_byte", "Same traffic, simulated: cost per byte"),
    Column("same_hit_ratio", "Same traffic, simulated: hit ratio", "%"),
    Column("same_byte_hit_ratio", "Same traffic, simulated: byte hit ratio", "%"),
    Column("own_requests", "Own turns: requests"),
    Column("own_measured_cost_per_byte", "Own turns, measured: cost per byte"),
    Column("own_simulated_cost_per_byte", "Own turns, simulated: cost per byte"),
    Column("own_measured_hit_ratio", "Own turns, measured: hit ratio", "%"),
    Column("own_simulated_hit_ratio", "Own turns, simulated: hit ratio", "%"),
    Column("replayed_requests", "Replayed requests"),
    Column("served_requests", "Served requests"),
    Column("problem", "Problem"),
]


def replay_table(folder: ResultFolder, campaign: FieldOverview) -> Table:
    note = (
        "The policy that was cheapest in the replay comes first. A turn is a period in which the nodes ran "
        "one policy. The measured and simulated values for a policy's own turns cover the same requests."
    )
    columns = [*setting_columns(folder), POLICY, *_REPLAY]
    table = Table("replay", "Replayed and measured", columns, note=note, partial=folder.partial_mark)
    if replay := campaign.replay:
        for row in in_rank_order(replay):
            on_all, measured, simulated = row.on_all, row.measured, row.simulated
            cells: list[Cell] = [on_all.cost_per_byte, on_all.hit_ratio, on_all.byte_hit_ratio]
            cells += [measured.requests, measured.cost_per_byte, simulated.cost_per_byte]
            cells += [measured.hit_ratio, simulated.hit_ratio]
            cells += [replay.requests, campaign.served, row.problem or ""]
            table.rows.append([*names_of(row.group), *cells])
    return table


def in_rank_order(replay: Replay) -> list[Replayed]:
    settings = list(dict.fromkeys(row.group.setting for row in replay.rows))
    return sorted(
        replay.rows,
        key=lambda row: (
            settings.index(row.group.setting),
            not row.on_all.size,
            row.on_all.cost_per_byte or 0,
        ),
    )


def replay_scope(campaign: FieldOverview, replay: Replay) -> list[str]:
    """Sentences that say what was replayed, and what was left out."""
    served, failed = campaign.served, int(campaign.course.requests[:, FAILED].sum())
    changes = ", ".join(sorted({milestone.action for milestone in campaign.milestones} - _NOT_OF_THE_NODES))
    is_whole, turns = served <= replay.requests, replay.checked_turns
    sentences = {
        f"All {served:,} served requests were replayed, whichever policy served them.": is_whole,
        f"Only the first {replay.requests:,} of {served:,} served requests were replayed, whichever policy "
        f"served them: the first {length_of(replay.seconds)} of {length_of(campaign.seconds)}. Later "
        "traffic may rank the policies differently. Use `--replay N` to replay more requests.": not is_whole,
        f"The first {replay.warmup:,} are warm-up, and do not count in the ranking.": replay.warmup,
        f"The values for each policy's own turns cover the first {turns} turns.": turns,
        f"The replay leaves out {failed:,} requests that failed.": failed,
        f"The replay lacks any requests in the {len(campaign.gaps):,} gaps of the record.": campaign.gaps,
        f"The replay leaves out the campaign's faults and changes ({changes}), so every node is present and "
        "working from start to end.": changes,
        "The simulator takes one request at a time, and needs no time for directory and model updates.": True,
    }
    return [sentence for sentence, applies in sentences.items() if applies]


def changes_table(folder: ResultFolder, campaign: FieldOverview) -> Table:
    columns = [*_WHEN, Column("what", "What"), Column("target", "Target")]
    columns += [Column("length", "Length", "s"), Column("cause", "Cause")]
    happened: list[tuple[float, list[Cell]]] = [
        (gap.begin, ["gap", gap.node, float(gap.end - gap.begin), gap.cause]) for gap in campaign.gaps
    ]
    happened += [(mark.seconds, [mark.action, mark.target, None, ""]) for mark in campaign.milestones]
    rows: list[list[Cell]] = [
        [campaign.time_at(seconds), float(seconds), *cells]
        for seconds, cells in sorted(happened, key=lambda pair: pair[0])
    ]
    note = "A gap is a period for which a node has no records. Any requests that it served then are missing."
    return Table("changes", "Gaps and changes", columns, rows, note, folder.partial_mark)


def turns_table(folder: ResultFolder, campaign: FieldOverview) -> Table:
    contenders = contenders_by_run(folder)
    rows: list[list[Cell]] = [
        [campaign.time_at(begin), float(begin), float(end - begin), run, contenders.get(run, "")]
        for begin, end, run in campaign.turns
    ]
    columns = [*_WHEN, Column("length", "Length", "s"), Column("run", "Run"), POLICY]
    return Table("turns", "Turns", columns, rows, partial=folder.partial_mark)


FIELD_TABLES: dict[str, Callable[[ResultFolder, FieldOverview], Table]] = {
    "replay": replay_table,
    "changes": changes_table,
    "turns": turns_table,
}
