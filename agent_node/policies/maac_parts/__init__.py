"""The parts that only `maac` and `maac-c` use."""
