# Sixty viewers behind a backhaul that cannot carry them all, so what the caches miss shows as stalls.
# It is meant for inventory/emulated.yaml, and takes about a minute a run.
workload:
  video: {videos: 12, length: [16s, 24s], bitrate: 2Mbit, viewers: 60, rate: 3}
policies: [lru]
metrics: [backhaul_ratio, startup_delay_ms, stall_time_ms, stall_ratio, seek_delay_ms]
sweep:
  links.origin.rate: [8Mbit]
  cache: [4MiB, 32MiB]
  workload.video.delivery: [segments, ranges]
