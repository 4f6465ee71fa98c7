# A first look at MAAC, with its default options: one Zipf parameter, two cache sizes and two seeds.
#   orchestrator simulate maac-inventory.yaml maac-quick.yaml --out results/maac-quick
workload:
  zipf: {objects: 2000, alpha: 0.9, requests: 30000, size: [1KiB, 5KiB], size_step: 1KiB}
warmup: 25000
policies: [maac, maac-c, lfu, lru, {name: lfu, route: exclusive, label: lfu-exclusive}]
metrics: [hit_ratio, local_hit_ratio, peer_hit_ratio, backhaul_ratio]
seeds: [1, 2]
sweep:
  cache: [10KiB, 50KiB]
