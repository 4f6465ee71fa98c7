"""The plan of a field campaign, and what became of it. Its times are seconds since the campaign began."""

import secrets
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, Field, PlainSerializer, PlainValidator, ValidationError

from agent_node.cluster import Cluster
from agent_node.field.assignment import Turn
from agent_node.field.clock import CampaignClock
from agent_node.field.journal_files import write_durably
from orchestrator.errors import InputError
from orchestrator.results.folder import read_json
from orchestrator.runs.field_log import Milestone

FORMAT = 1  # of all that is in the folder
FOLDER = "field"  # in the result folder
FILE = "ledger.json"
FOR_EVER = 1e12  # JSON has no infinity


def _as_cluster(written: Any) -> Cluster:
    try:
        return written if isinstance(written, Cluster) else Cluster(**written)
    except (TypeError, KeyError) as error:
        raise ValueError("not a cluster") from error


class RunEntry(BaseModel):
    number: int
    duration: float
    # With every node that has ever been in the campaign.
    cluster: Annotated[Cluster, PlainValidator(_as_cluster), PlainSerializer(Cluster.to_payload)]
    absent: list[str] | None = None  # once a `join` or `leave` event has changed that
    events_done: list[int] = Field(default_factory=list)
    problems: list[str] = Field(default_factory=list)
    shed: int = 0  # training reports
    feedback_bytes: dict[str, int] = Field(default_factory=dict)  # by node
    failure: str | None = None
    is_replaced: bool = False  # it failed, and another entry does it again

    def note(self, *problems: str) -> None:
        self.problems = list(dict.fromkeys([*self.problems, *problems]))


class Ledger(BaseModel):
    format: int = FORMAT
    campaign: str = Field(default_factory=lambda: secrets.token_hex(6))
    inventory: Path | None = None  # the user's own file, by which the testbed is known
    mode: str = "local"
    began: float | None = None  # Unix time
    clock: CampaignClock = Field(default_factory=CampaignClock)
    version: int = 0  # of the nodes' assignment
    edition: int = 0
    roster: list[str] = Field(default_factory=list)  # the nodes, as they are numbered now
    # Every node that has ever been in the campaign, with each time that it joined and left.
    members: dict[str, list[tuple[float, float]]] = Field(default_factory=dict)
    relayed: dict[str, list[str]] = Field(default_factory=dict)
    runs: dict[str, RunEntry] = Field(default_factory=dict)  # by a name that nodes know them by
    turns: list[Turn] = Field(default_factory=list)
    milestones: list[Milestone] = Field(default_factory=list)
    absences: list[tuple[float, float]] = Field(default_factory=list)  # of the orchestrator
    attended: float = 0.0  # when the orchestrator was last known to be there
    is_stopped: bool = False  # by `orchestrator stop`
    has_ended: bool = False
    undelivered: dict[str, str] = Field(default_factory=dict)  # nodes that still had records then, and why

    @classmethod
    def read(cls, results: Path) -> "Ledger | None":
        path = results / FOLDER / FILE
        if not path.exists():
            return None
        fields = read_json(path)
        if isinstance(found := fields.get("format"), int) and found > FORMAT:
            raise InputError(f"{path}: field format {found} needs a newer Edgebed; this one reads {FORMAT}")
        try:
            return cls(**fields)
        except ValidationError:
            raise InputError(f"{path}: this file is damaged. Restore it from a copy") from None

    def write(self, folder: Path) -> None:
        write_durably(folder / FILE, self.model_dump_json().encode())

    @property
    def current_runs(self) -> dict[str, RunEntry]:
        return {name: entry for name, entry in self.runs.items() if not entry.is_replaced}

    @property
    def end(self) -> float:
        return self.turns[-1].end if self.turns else 0.0

    def turns_of(self, run: str, until: float = FOR_EVER) -> list[tuple[float, float]]:
        own = (turn for turn in self.turns if turn.run == run and turn.begin < until)
        return [(turn.begin, min(turn.end, until)) for turn in own]

    def served(self, run: str, until: float) -> float:
        return sum(end - begin for begin, end in self.turns_of(run, until))

    def zero_of(self, run: str) -> float:
        """When its first turn begins."""
        return next((turn.begin for turn in self.turns if turn.run == run), self.end)
