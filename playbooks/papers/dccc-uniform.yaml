# DCCC at five nodes, with uniform requests.
#   orchestrator simulate ice-costs-inventory.yaml dccc-uniform.yaml --out results/dccc-uniform
workload:
  zipf: {objects: 140, alpha: 0, requests: 40000, size: [1MB, 2500MB]}
warmup: 50%
policies:
  - {name: dccc, label: dccc, cooling: 0.0001, credit: next-request, exploration: 0.1}
  - {name: dccc, label: dccc-repaired, cooling: 0.0001, credit: same-object, discount: 0, learning_rate: 0.003,
     train_every: 25, report_steps: 4, batch: 64, replay: 5000}
  - {file: ice_rule.py, route: hash, label: dccc-trivial, cooling: 0.0001}
  - lru
  - lfu
  - {name: lru, route: hash, label: lru-hash}
  - {name: gdsf, route: exclusive, label: gdsf-exclusive}
metrics: [hit_ratio, energy_reduction]
seeds: [1, 2, 3, 4, 5, 6, 7, 8]
sweep:
  nodes.edge.count: [5]
