# MacoCache on real requests: RStudio's CRAN mirror logs of 1-7 May 2014, in which a client is a country.
# The trace is not included. Put it beside this file, as CSV with the columns time,object,size,client.
#   orchestrator simulate macocache-inventory.yaml macocache-cran.yaml --out results/macocache-cran
workload: {trace: cran-2014-week1.csv.gz}
warmup: 80%
policies:
  - &hourly {name: macocache, label: macocache-repaired, period: 3600, active: 512, train_for: 483840}   # 80% of 7 days
  - {<<: *hourly, name: drl, label: drl-repaired}
  - {<<: *hourly, name: jal, label: jal, train_for: null}      # its table is its only memory, so it learns on
  - lru
  - lfu-history
  - {name: lfu, route: exclusive}
  - {name: s3fifo, route: exclusive}
metrics: [transmission_latency_ms, cost_per_byte, hit_ratio, peer_hit_ratio]
sweep:
  cache: [30MB]
