"""The processes that a testbed keeps on this machine."""
