# MAAC, Fig. 3-6: total, local and neighbour hit rate and backhaul against the cache size.
#   orchestrator simulate maac-no-delay-inventory.yaml maac.yaml --out results/maac
workload:
  zipf: {objects: 2000, requests: 30000, size: [1KiB, 5KiB], size_step: 1KiB}
warmup: 20000                         # four of the paper's episodes to learn in, and two to measure
policies:
  # As in Algorithm 1, a critic takes one step for each transition.
  - &published {name: maac, label: maac, critic_actions: all, epoch: 40, batch: 4, critic_steps: 4,
                discount: 0.9, critic_rate: 0.001, actor_rate: 0.007}
  - &repaired {<<: *published, label: maac-repaired, credit: object, reward: hits, peer_weight: 1,
               actor_rate: 0.015}
  - {name: maac, label: maac-trivial, fixed_keys: [count, last-100, size]}
  - {<<: *published, name: maac-c, label: maac-c, critic_actions: own}
  - {<<: *repaired, name: maac-c, label: maac-c-repaired, critic_actions: own}
  - lfu-history                       # the paper's LFU: it counts all of an object's requests
  - lfu
  - lru
metrics: [hit_ratio, local_hit_ratio, peer_hit_ratio, backhaul_ratio]
seeds: [1, 2, 3, 4]
sweep:
  workload.zipf.alpha: [0.7, 0.9, 1.1, 1.3]
  cache: [10KiB, 15KiB, 20KiB, 25KiB, 30KiB, 35KiB, 40KiB, 45KiB, 50KiB]
