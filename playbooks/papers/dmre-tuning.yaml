# Settings among which those of dmre.yaml were chosen. No verdict uses these seeds.
#   orchestrator simulate dmre-costs-inventory.yaml dmre-tuning.yaml --out results/dmre-tuning
workload:
  vehicles: {objects: 10000, requests: 80000, alpha: 0.73, taste: 0, size: [0.5MB, 1.5MB]}
warmup: 75%
policies:
  - {name: deepdmre, grid: 8}
  - {name: deepdmre, grid: 8, reward: system}
  - {name: deepdmre, grid: 4, discount: 0.1, actor_rate: 0.01, critic_rate: 0.01, replay: 20000}
  - {name: deepdmre, grid: 8, slot: 250, steps: 6, batch: 64}
  - {name: deepdmre, grid: 8, slot: 250, steps: 6, batch: 64, discount: 0.1, epsilon: 0.3, epsilon_slots: 3}
  - {name: deepdmre, grid: 8, slot: 250, steps: 6, batch: 64, discount: 0.1, hidden: 16, critic_rate: 0.01, replay: 1500}
  - {name: dmre, grid: 8}
  - {name: dmre, grid: 8, reward: system, rate: 0.3}
  - {name: qlearning, grid: 8}
  - {name: qlearning, grid: 8, reward: system}
seeds: [101, 102, 103]
metrics: [hit_ratio]
sweep:
  cache: [1000MB]
