# MacoCache as published against LRU, on half as many requests as the paper's trace has.
#   orchestrator simulate macocache-half-inventory.yaml macocache-dense.yaml --out results/macocache-dense
workload:
  daily: {objects: 100, requests: 8500000, days: 14, alpha: 1.1, taste: 60%, size: 1KiB}
warmup: 80%
policies:
  - name: macocache
    label: macocache
    period: 3600
    active: 48
    train_for: 967680       # 80% of 14 days
    networks: own
    credit: period
    discount: 0.99
    actor_rate: 0.01
    critic_rate: 0.0002
  - lru
metrics: [transmission_latency_ms, traffic_cost, hit_ratio, peer_hit_ratio]
seeds: [1, 2, 3]
