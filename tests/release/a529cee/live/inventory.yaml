name: emulated
defaults: {kind: container, cache: 60KiB, cpus: 1, memory: 512MiB}
nodes:
  edge-1: {}
  edge-2: {}
links:
  peer: {rtt: 4ms, rate: 100Mbit}
  origin: {rtt: 20ms, cost: 5}
