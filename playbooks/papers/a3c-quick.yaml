# a3c.yaml on generated requests whose popularity drifts, so that it needs no download.
#   orchestrator simulate a3c-inventory.yaml a3c-quick.yaml --out results/a3c-quick
workload:
  zipf: {objects: 1000, alpha: 1, requests: 15000, drift: 20000, size: 1KiB}
warmup: 50%
policies:
  - {name: a3c, lookahead: 0, actor_rate: 0.02, label: a3c}
  - {name: a3c, credit: each-object, replacement_cost: 1, actor_rate: 0.001, entropy: 0.1, label: a3c-repaired}
  - {file: window_lfu.py, threshold: 4, label: a3c-trivial}
  - lfu
  - lru
  - fifo
  - s3fifo
metrics: [hit_ratio, backhaul_ratio]
seeds: [1, 2]
sweep:
  cache: [10KiB, 50KiB]
