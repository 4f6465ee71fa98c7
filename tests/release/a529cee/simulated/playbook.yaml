workload:
  zipf:
    objects: 100
    requests: 200
    size: [1KiB, 5KiB]
policies:
- {name: s3fifo, small: 0.2, route: hash}
- inputs/bb83eabd7f41/spare_first.py
warmup: 10%
sweep:
  cache: [20KiB, 0.05MB]
events:
- at_request: 150
  link:
    between: [a, b]
    rtt: 0.2s
metrics: [hit_ratio, access_cost]
expect:
- {policy: spare_first, metric: hit_ratio, above: 0.1}
