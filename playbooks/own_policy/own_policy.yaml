# Two policies from the files beside this one, a heuristic policy and a learner, against LRU.
workload:
  zipf: {objects: 2000, alpha: 0.9, requests: 4500, size: [1KiB, 5KiB]}
policies:
  - lru
  - spare_first.py
  - {file: doorman.py, window: 300}
warmup: 40%
