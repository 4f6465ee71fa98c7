"""A node's own speed, as `measure --twin` records it for the simulator."""

from orchestrator.config.section import Section
from orchestrator.config.units import Duration, Rate


class NodeTimings(Section):
    hit: Duration | None = None  # of a tiny object, at the node's own replay client, on an idle agent
    decision: Duration | None = None  # one inference of a small network, with its features
    disk_read: Rate | None = None  # at which a large hit reaches that client
    disk_write: Rate | None = None  # at which the store takes a large object
