"""The experiments, figures and claims of each paper. A module's `PAPER` is a `reproduction.paper.Paper`."""

NAMES = ("a3c", "dmre", "ice", "maac", "macocache")
