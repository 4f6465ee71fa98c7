# The actor that train.py saved, on requests that it has never seen. It is short, to suit a live run.
workload:
  zipf: {objects: 2000, alpha: 0.9, requests: 500, size: [1KiB, 5KiB]}
policies:
  - lru
  - {name: actor, model: actor.onnx}
warmup: 30%
seeds: [99]
