# MacoCache untrained, and two steps from its published form to its repaired one. macocache.yaml has those two.
#   orchestrator simulate macocache-half-inventory.yaml macocache-tuning.yaml --out results/macocache-tuning
workload:
  daily: {objects: 100, requests: 100000, days: 14, alpha: 1.1, taste: 60%, size: 1KiB}
warmup: 80%
policies:
  - &untrained
    name: macocache
    label: untrained
    frozen: true
    period: 3600
    active: 48
    train_for: 967680       # 80% of 14 days
    networks: own
    credit: period
    discount: 0.99
    actor_rate: 0.01
    critic_rate: 0.0002
  - {<<: *untrained, label: object-credit, frozen: false, credit: object}
  - {<<: *untrained, label: shared-networks, frozen: false, credit: object, networks: shared}
metrics: [transmission_latency_ms, traffic_cost, hit_ratio, peer_hit_ratio]
seeds: [1, 2, 3]
