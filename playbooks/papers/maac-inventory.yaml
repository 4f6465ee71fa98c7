# MAAC's testbed: three edge servers that all reach each other. One of the paper's units is 1 KiB.
name: maac
nodes:
  edge: {kind: container, count: 3, cache: 50KiB}
links:
  peer: {rtt: 10ms, cost: 1}
  origin: {rtt: 80ms, cost: 5}
