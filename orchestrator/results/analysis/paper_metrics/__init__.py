"""Metrics that a paper defines. Each module here has a list `METRICS` of `metrics.Metric`, with `compute`."""
