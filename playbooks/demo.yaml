# LRU against two learners, on the same requests.
workload:
  zipf: {objects: 2000, alpha: 0.9, requests: 9000, size: [1KiB, 5KiB]}
policies: [lru, maac, forecast]
route: neighbours
warmup: 33%
pace: {rate: 300}
