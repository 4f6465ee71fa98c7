# The middle of maac.yaml's sweep, with longer runs and more seeds: MAAC against MAAC-C, what the critic
# adds, and other readings of the paper.
#   orchestrator simulate maac-no-delay-inventory.yaml maac-ablation.yaml --out results/maac-ablation
workload:
  zipf: {objects: 2000, requests: 90000, size: [1KiB, 5KiB], size_step: 1KiB}
warmup: 60000
policies:
  # The first four are those of maac.yaml.
  - &published {name: maac, label: maac, critic_actions: all, epoch: 40, batch: 4, critic_steps: 4,
                discount: 0.9, critic_rate: 0.001, actor_rate: 0.007}
  - &repaired {<<: *published, label: maac-repaired, credit: object, reward: hits, peer_weight: 1,
               actor_rate: 0.015}
  - {<<: *published, name: maac-c, label: maac-c, critic_actions: own}
  - {<<: *repaired, name: maac-c, label: maac-c-repaired, critic_actions: own}
  - lfu-history
  - lfu
  - {<<: *published, label: no-critic, critic_steps: 0}
  - {<<: *repaired, label: no-critic-repaired, critic_steps: 0}
  - {<<: *published, label: more-steps, critic_steps: 16}
  - {<<: *published, label: own-action, critic_actions: own}
  - {<<: *published, label: literal-td-error, baseline: taken}
  - {<<: *published, label: local-reward, peer_weight: 0}
  - {<<: *repaired, label: local-reward-repaired, peer_weight: 0}
  - {<<: *published, label: untrained, frozen: true}
metrics: [hit_ratio, local_hit_ratio, peer_hit_ratio, backhaul_ratio]
seeds: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
sweep:
  workload.zipf.alpha: [0.9, 1.1]
  cache: [30KiB]
