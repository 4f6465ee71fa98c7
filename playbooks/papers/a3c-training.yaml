# Whether A3C as published gains from more training, with controls. It needs ratings.csv, as a3c.yaml does.
#   orchestrator simulate a3c-inventory.yaml a3c-training.yaml --out results/a3c-training
workload: {trace: ratings.csv, object_size: 1KiB, limit: 101k}       # all of ml-latest-small
warmup: 40%
policies:
  - {name: a3c, lookahead: 0, actor_rate: 0.001, label: a3c}   # a low rate, for a long run
  - random                                                     # about what an untrained actor does
  - {file: window_lfu.py, always: true, label: slot-1}
  - lfu
  - lru
  - fifo
  - s3fifo
metrics: [hit_ratio]
seeds: [1, 2, 3]
sweep:
  policy.pretrain: [0, 8]
