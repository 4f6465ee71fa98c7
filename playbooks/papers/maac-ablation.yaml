# What MAAC's critic adds, and whether another reading of the paper would change a verdict.
#   orchestrator reproduce maac --out results/maac
workload:
  zipf: {objects: 2000, requests: 30000, size: [1KiB, 5KiB], size_step: 1KiB}
warmup: 20000
policies:
  # The first two are those of maac.yaml.
  - &published {name: maac, label: maac, critic_actions: all, epoch: 40, batch: 4, critic_steps: 4,
                critic_rate: 0.001, actor_rate: 0.007}
  - &repaired {name: maac, label: maac-repaired, critic_actions: all, credit: object, reward: hits,
               peer_weight: 1, critic_steps: 8, critic_rate: 0.001, actor_rate: 0.01, discount: 0.8}
  - {<<: *published, label: no-critic, critic_steps: 0}
  - {<<: *repaired, label: no-critic-repaired, critic_steps: 0}
  - {<<: *published, label: local-reward, peer_weight: 0}
  - {<<: *repaired, label: local-reward-repaired, peer_weight: 0}
  - {<<: *published, label: own-action, critic_actions: own}
  - {<<: *published, label: literal-td-error, baseline: taken}
  - {<<: *published, label: all-slots, slots: 30}
  - {<<: *published, label: untrained, frozen: true}
metrics: [hit_ratio, peer_hit_ratio, backhaul_ratio]
seeds: [1, 2, 3, 4, 5, 6]
sweep:
  workload.zipf.alpha: [0.7, 0.9, 1.1, 1.3]
  cache: [30KiB]
