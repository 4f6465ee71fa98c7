"""From runs to metrics, and from metrics to comparisons and tables."""
