# Three Raspberry Pis and a Jetson. Change each `host` to what you type after `ssh`.
# With --emulate each becomes a container with these limits, and no host is contacted.
name: lab
defaults: {cache: 2GiB, cpus: 1, memory: 1GiB}
nodes:
  pi-1: {host: pi@pi-1.local}
  pi-2: {host: pi@pi-2.local}
  pi-3: {host: pi@pi-3.local}
  orin: {host: nvidia@orin.local, cache: 8GiB, cpus: 2, memory: 4GiB}
# What a byte costs on each link. Boards keep their real delay and rate. To set those too, as in
# `{rtt: 80ms, rate: 20Mbit, cost: 5}`, add `shape: true` to the defaults.
links:
  peer: {cost: 1}
  origin: {cost: 5}
