name: bench
defaults: {kind: local, cache: 40KiB}
nodes:
  a: {}
  b: {}
links:
  peer: wifi
  origin: {rtt: 80ms, rate: 20Mbit}
topology: ring
