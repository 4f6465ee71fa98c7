"""One deploy: survey each node, plan what it needs, and apply that plan."""
