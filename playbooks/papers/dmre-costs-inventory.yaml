# dmre-inventory.yaml without the links' delays, for `orchestrator reproduce dmre`. The paper takes a link's
# delay as a constant, so its figures follow from where requests were served, and TCP need not be simulated.
name: dmre-costs
nodes:
  rsu: {kind: container, count: 5, cache: 100MB}
links:
  peer: {rtt: 0ms, cost: 1}
  origin: {rtt: 0ms, cost: 8}
