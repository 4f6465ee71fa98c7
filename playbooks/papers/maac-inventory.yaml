# MAAC's testbed: three edge servers that all reach each other. One of the paper's units is 1 KiB.
# The paper measures no latency, so the links have no delay.
name: maac
nodes:
  edge: {kind: container, count: 3, cache: 50KiB}
links:
  peer: {cost: 1}
  origin: {cost: 5}
