"""A node's own speed, as `measure --twin` records it for the simulator."""

from pydantic import Field

from orchestrator.config.section import Section
from orchestrator.config.units import Duration, Rate


class NodeTimings(Section):
    """A node's own speed, for the simulator. `orchestrator measure --twin` measures it."""

    hit: Duration | None = Field(
        None,
        description="This is the latency of a hit on a tiny object, as a client on the node sees it while "
        "the agent is idle.",
    )
    decision: Duration | None = Field(
        None,
        description="This is the time for one decision of a small neural policy, including the computation "
        "of its features.",
    )
    disk_read: Rate | None = Field(
        None, description="A large cached object reaches a client on the node at this rate."
    )
    disk_write: Rate | None = Field(None, description="The node stores a large object at this rate.")
