# ICE against DQN, Fig. 5 and 9: large objects of random sizes, and of one size.
#   orchestrator simulate ice-costs-inventory.yaml ice-large.yaml --out results/ice-large
workload:
  generator: {file: ice_types.py, requests: 20000}
warmup: 50%
policies:
  - &dqn {name: dqn, label: dqn, credit: next-request, exploration: 0.1}
  - &repaired {name: dqn, label: dqn-repaired, credit: victims, size_weight: 0.75, discount: 0,
               learning_rate: 0.003, train_every: 25, report_steps: 4, batch: 64, replay: 5000}
  - {<<: *dqn, name: ice, label: ice, cooling: 0.0001, population: 10}
  - {<<: *repaired, name: ice, label: ice-repaired, cooling: 0.0001, population: 10}
  - {file: ice_rule.py, label: ice-trivial, cooling: 0.0001, population: 10}
metrics: [hit_ratio]
seeds: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10]
sweep:
  workload.generator.size_mb: [[2000, 2500], [2500, 2500]]
