# Viewers who play byte ranges of MP4-like files, in a minute for each run. The backhaul is too slow to carry
# them all, so what the caches miss shows as stalls. It is meant for inventory/emulated.yaml.
workload:
  video: {videos: 12, length: [16s, 24s], bitrate: 2Mbit, delivery: ranges, viewers: 60, rate: 3}
policies: [lru]
sweep: {cache: [4MiB, 32MiB], links.origin.rate: [8Mbit]}
