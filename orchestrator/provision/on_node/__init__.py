"""Provisioning's hands on a node: Python 3.8's standard library, `emulation.linux` and `agent_node.board`.

The source travels with each call (see `node_tool`), so a node can be read without being written to.
Slow imports stand inside the functions that need them, because every call starts a new interpreter.
"""


class StepError(Exception):
    """A step cannot be done. The message gives the cause and the remedy."""
