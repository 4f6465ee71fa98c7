"""Checks that this machine's policies decide as they did in a simulation, by replaying its inputs."""
