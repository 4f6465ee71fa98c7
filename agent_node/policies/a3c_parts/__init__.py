"""The parts that only `a3c` uses."""
