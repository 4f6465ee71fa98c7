workload:
  zipf:
    objects: 100
    requests: 240
    size: [1KiB, 5KiB]
policies:
- lru
- {name: maac, hidden: 2, epoch: 5, batch: 2}
warmup: 20%
pace: {rate: 40}
events:
- {at: 3s, kill: edge-2}
- {at: 4s, restart: edge-2}
