"""Copies results to InfluxDB. The result folder remains the source of truth."""
