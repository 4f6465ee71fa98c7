# Two heuristic policies and two learning policies, on the same requests.
workload:
  zipf: {objects: 2000, alpha: 0.9, requests: 9000, size: [1KiB, 5KiB]}
policies:
  - lru
  # A strong baseline: of the built-in heuristic policies and routes, this pair costs least on this workload.
  - {name: lfu-history, route: exclusive}
  - maac
  - forecast
route: neighbours
warmup: 33%
pace: {rate: 400}
