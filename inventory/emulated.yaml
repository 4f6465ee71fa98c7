# Three emulated boards on this machine. Each is a container that runs sshd; sudo is asked for them.
name: emulated
defaults: {kind: container, cache: 150KiB, cpus: 1, memory: 512MiB}
nodes:
  edge-1:
  edge-2:
  edge-3:
links:
  peer: {rtt: 4ms, rate: 100Mbit, cost: 1}
  origin: {rtt: 20ms, rate: 20Mbit, cost: 5}
