# From MacoCache as published to its repaired form, one change at a time, on a seed that no verdict uses.
#   orchestrator simulate macocache-half-inventory.yaml macocache-tuning.yaml --out results/macocache-tuning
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
  - {<<: *published, label: untrained, frozen: true}
  - {<<: *published, label: object-credit, credit: object}
  - {<<: *published, label: shared-networks, credit: object, networks: shared}
  - {name: macocache, label: macocache-repaired, period: 3600, active: 48, train_for: 967680}
metrics: [transmission_latency_ms, traffic_cost, hit_ratio, peer_hit_ratio]
seeds: [101]
