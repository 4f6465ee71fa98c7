"""The code that a node is sent: the agent, and libraries that fit the node's platform."""
