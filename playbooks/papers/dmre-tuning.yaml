# The settings among which those of dmre.yaml were chosen. No verdict uses these seeds.
#   orchestrator simulate dmre-costs-inventory.yaml dmre-tuning.yaml --out results/dmre-tuning
workload:
  vehicles: {objects: 10000, requests: 100000, alpha: 0.73, taste: 0, size: [0.5MB, 1.5MB]}
warmup: 75%
policies:
  - {name: deepdmre, grid: 8}
  - {name: deepdmre, grid: 8, discount: 0.1}
  - {name: deepdmre, grid: 8, actor_rate: 0.001, critic_rate: 0.0003, replay: 500, batch: 32}     # the paper's
  - {name: deepdmre, grid: 8, reward: system}
  - {name: deepdmre, grid: 8, reward: system, discount: 0.1}
  - {name: dmre, grid: 8}
  - {name: dmre, grid: 8, rate: 0.3}
  - {name: dmre, grid: 8, reward: system}
  - {name: dmre, grid: 8, reward: system, rate: 0.3}
  - {name: qlearning, grid: 8}
  - {name: qlearning, grid: 8, reward: system}
  - {file: dmre_exact.py, grid: 8, epsilon: 0}
  - {file: dmre_exact.py, grid: 8, epsilon: 0, reward: system}
seeds: [101, 102]
metrics: [cost_per_byte, hit_ratio]
sweep:
  cache: [100MB, 1000MB]
