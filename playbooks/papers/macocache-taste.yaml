# MacoCache's baselines against LRU, where all nodes have the same favourites. In macocache.yaml they differ.
#   orchestrator simulate macocache-half-inventory.yaml macocache-taste.yaml --out results/macocache-taste
workload:
  daily: {objects: 100, requests: 100000, days: 14, alpha: 1.1, taste: 0%, size: 1KiB}
warmup: 80%
policies:
  - {name: drl, label: drl-repaired, period: 3600, active: 48, train_for: 967680}
  - {name: periodic, label: drl-trivial, period: 3600, active: 48, rank: own-saving}
  # Its table is its only memory, so it learns to the end.
  - {name: jal, label: jal, period: 3600, active: 48, epsilon: 0.03, rate: 0.3}
  - lru
metrics: [transmission_latency_ms, traffic_cost, hit_ratio, peer_hit_ratio]
seeds: [1, 2, 3]
