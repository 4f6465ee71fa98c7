"""The parts that only `forecast`'s learner uses."""
