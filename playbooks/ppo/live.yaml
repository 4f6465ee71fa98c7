# The actor that train.py saved, on requests that it has never seen. In lockstep this takes about a minute.
workload:
  zipf: {objects: 2000, alpha: 0.9, requests: 1500, size: [1KiB, 5KiB]}
policies:
  - lru
  - {name: actor, model: actor.onnx}
warmup: 30%
seeds: [99]
