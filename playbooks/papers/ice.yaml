# ICE at one node, Fig. 6-8, 10 and 11 and Table III: hits, time and energy reduction, replacements.
#   orchestrator simulate ice-costs-inventory.yaml ice.yaml --out results/ice
workload:
  generator: {file: ice_types.py, requests: 20000}
warmup: 50%
policies:
  - <<: &popularity
      cooling: 0.0001
      population: 10
      initial_popularity: {">2250e6": 2, ">2000e6": 1.85, ">1750e6": 1.69, ">1500e6": 1.53, ">1250e6": 1.36,
                           ">1000e6": 1.19, ">750e6": 1.01, ">500e6": 0.81, ">250e6": 0.6, ">0": 0.36}
    file: ice_rule.py                                                # it always adds
    label: ice-trivial
  - &ice {<<: *popularity, name: ice, label: ice, credit: next-request, exploration: 0.1}
  - {<<: *popularity, name: ice, label: ice-repaired, credit: victims, size_weight: 0.75, discount: 0,
     learning_rate: 0.003, train_every: 25, report_steps: 4, batch: 64, replay: 5000}
  - &ac {<<: *popularity, name: ac, label: ac, credit: next-request, learning_rate: 0.001, train_every: 25,
         report_steps: 4}
  - {<<: *ac, label: ac-repaired, credit: victims, size_weight: 0.75, discount: 0}
  - lru
  - lfu
  - lfu-history
  - gdsf
  - {<<: *ice, label: ice-by-size, population: 100, initial_popularity: {}}     # size counts ten times as much
metrics: [hit_ratio, energy_reduction, hit_efficiency, replacements]
seeds: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]
