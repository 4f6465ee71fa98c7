"""The parts of the `deepdmre` learner."""
