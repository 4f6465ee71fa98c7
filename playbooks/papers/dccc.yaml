# DCCC, Fig. 12-15: hits, time and energy reduction against the number of nodes.
#   orchestrator simulate ice-costs-inventory.yaml dccc.yaml --out results/dccc
workload:
  generator: {file: ice_types.py, requests: 40000}
warmup: 50%
policies:
  - <<: &popularity
      cooling: 0.0001
      population: 10
      initial_popularity: {">2250e6": 2, ">2000e6": 1.85, ">1750e6": 1.69, ">1500e6": 1.53, ">1250e6": 1.36,
                           ">1000e6": 1.19, ">750e6": 1.01, ">500e6": 0.81, ">250e6": 0.6, ">0": 0.36}
    file: ice_rule.py                                                # it always adds
    route: hash
    label: dccc-trivial
  - {<<: *popularity, name: dccc, label: dccc, credit: next-request, exploration: 0.1}
  - {<<: *popularity, name: dccc, label: dccc-repaired, credit: same-object, discount: 0, learning_rate: 0.003,
     train_every: 25, report_steps: 4, batch: 64, replay: 5000}
  - &ac {<<: *popularity, name: ac, label: ac, credit: next-request, learning_rate: 0.001, train_every: 25,
         report_steps: 4}
  - {<<: *ac, label: ac-repaired, credit: same-object, discount: 0}
  - lru
  - lfu
  - {name: lru, route: hash, label: lru-hash}                        # the ring alone
  - {name: gdsf, route: exclusive, label: gdsf-exclusive}
metrics: [hit_ratio, energy_reduction]
seeds: [1, 2, 3, 4, 5, 6, 7, 8]
sweep:
  nodes.edge.count: [1, 2, 3, 4, 5]
