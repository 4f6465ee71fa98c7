# ICE where an object's size says nothing of its popularity: uniform requests, and Zipf 0.8.
#   orchestrator simulate ice-costs-inventory.yaml ice-zipf.yaml --out results/ice-zipf
workload:
  zipf: {objects: 140, requests: 12000, size: [1MB, 2500MB]}         # uniform ones give the paper's LRU hits
warmup: 50%
policies:
  - {name: ice, label: ice, cooling: 0.0001, credit: next-request, exploration: 0.1}
  - &repaired {name: ice, label: ice-repaired, cooling: 0.0001, credit: victims, size_weight: 0, discount: 0,
               learning_rate: 0.003, train_every: 25, report_steps: 4, batch: 64, replay: 5000}
  - {file: ice_rule.py, label: ice-trivial, cooling: 0.0001, threshold: 70}
  - {<<: *repaired, label: ice-same-object, credit: same-object, exploration: 0.1}
  - {file: ice_rule.py, label: ice-always-add, cooling: 0.0001}
  - lru
  - lfu
  - lfu-history
  - gdsf
metrics: [hit_ratio, energy_reduction]
seeds: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
sweep:
  workload.zipf.alpha: [0, 0.8]
