# maac-inventory.yaml without delay on the links. The paper measures no latency, and this simulates faster.
name: maac
nodes:
  edge: {kind: container, count: 3, cache: 50KiB}
links:
  peer: {cost: 1}
  origin: {cost: 5}
