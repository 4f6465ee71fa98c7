"""The parts that only `forecast` uses."""
