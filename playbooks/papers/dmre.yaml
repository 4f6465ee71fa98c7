# DMRE, Fig. 3 and 4: learning curves; access cost, hit rate and delay against the cache size.
#   orchestrator simulate dmre-inventory.yaml dmre.yaml --out results/dmre
workload:
  vehicles: {objects: 10000, requests: 140000, alpha: 0.73, taste: 0, size: [0.5MB, 1.5MB]}
warmup: 75%
policies:
  - {name: deepdmre, label: deepdmre, grid: 8}
  - {name: dmre, label: dmre, grid: 8, rate: 0.3}
  - {name: qlearning, label: qlearning, grid: 8}
  - {name: deepdmre, label: deepdmre-repaired, grid: 8, reward: system}
  - {name: dmre, label: dmre-repaired, grid: 8, rate: 0.3, reward: system}
  - {name: qlearning, label: qlearning-repaired, grid: 8, reward: system}
  - {file: dmre_exact.py, label: deepdmre-trivial, grid: 8, reward: system, epsilon: 0}
  - iub
  - lru
  - lfu
  - lfu-history
  - {name: s3fifo, label: s3fifo-exclusive, route: exclusive}
metrics: [access_cost, hit_ratio, access_delay_ms, interfered_access_delay_ms, cost_per_byte]
seeds: [1, 2, 3, 4, 5]
sweep:
  cache: [100MB, 400MB, 700MB, 1000MB]
