# MacoCache, Fig. 10: latency, traffic cost and hit ratios against the number of neighbours.
#   orchestrator simulate macocache-half-inventory.yaml macocache-neighbours.yaml --out results/macocache-neighbours
workload:
  daily: {objects: 100, requests: 100000, days: 14, alpha: 1.1, taste: 60%, size: 1KiB}
warmup: 80%
policies:
  - &published
    name: macocache
    label: macocache
    period: 3600
    active: 48
    train_for: 967680       # 80% of 14 days
    networks: own
    credit: period
    discount: 0.99
    actor_rate: 0.01
    critic_rate: 0.0002
  - &repaired {name: macocache, label: macocache-repaired, period: 3600, active: 48, train_for: 967680}
  - {name: periodic, label: macocache-trivial, period: 3600, active: 48}
  - {<<: *published, name: drl, label: drl}
  - {<<: *repaired, name: drl, label: drl-repaired}
  # Its table is its only memory, so it learns to the end.
  - {name: jal, label: jal, period: 3600, active: 48, epsilon: 0.03, rate: 0.3}
  - lru
  - lfu-history
metrics: [transmission_latency_ms, traffic_cost, hit_ratio, peer_hit_ratio]
seeds: [1, 2, 3]
sweep:
  topology.nearest: [2, 4, 6, 8, 10, 12]
