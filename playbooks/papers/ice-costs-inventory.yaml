# ice-inventory.yaml without rates and delays, since TCP is slow to simulate for objects of gigabytes.
# A link's cost stands for both its time and its energy, which the paper takes to be proportional.
name: ice
nodes:
  edge: {kind: container, count: 1, cache: 32000MB}      # the DCCC playbooks sweep the count
links:
  peer: {cost: 1}
  origin: {cost: 20}
