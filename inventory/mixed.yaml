# Hardware in the loop: two real boards and four containers in one ring, all fetching from each other.
# `shape: true` lets Edgebed shape a board's links. The board needs netem, and root or sudo.
# If its sudo wants a password, Edgebed asks you for it.
name: mixed
defaults: {cache: 512MiB}
nodes:
  pi: {count: 2, host: "pi@pi-{n}.local", shape: true}
  box: {count: 4, kind: container, cpus: 0.5, memory: 512MiB}
topology: ring
links:
  peer: {rtt: 10ms, rate: 50Mbit}
  origin: {rtt: 80ms, jitter: 2ms, loss: 0.1%, rate: 20Mbit}
