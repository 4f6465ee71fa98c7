# A3C, Fig. 5: hit ratio on MovieLens against the cache size, and over time.
# First download ml-latest-small from https://grouplens.org/datasets/movielens/ (GroupLens; for research
# use, with credit). To draw the figure and judge its claims:
#   orchestrator reproduce a3c --trace ratings.csv --out results/a3c
# Or put ratings.csv beside this file, and:
#   orchestrator simulate a3c-inventory.yaml a3c.yaml --out results/a3c
workload: {trace: ratings.csv, object_size: 1KiB}
warmup: 40%                           # the options were tuned on the first 40,000 of ml-latest-small
policies:
  - {name: a3c, lookahead: 0, actor_rate: 0.02, label: a3c}          # as published: a one-step advantage
  - {name: a3c, credit: each-object, replacement_cost: 1, actor_rate: 0.001, entropy: 0.1, label: a3c-repaired}
  - {file: window_lfu.py, threshold: 4, label: a3c-trivial}
  - lfu
  - lru
  - fifo
  - lfu-history
metrics: [hit_ratio, backhaul_ratio, replacements]
seeds: [1, 2, 3, 4, 5]
sweep:
  cache: [10KiB, 25KiB, 50KiB]
