# MacoCache's testbed: 30 base stations, at the centres of random cells of a 10 km by 10 km grid.
name: macocache
defaults: {kind: container, cache: 4KiB}       # 4 objects: 4% of the generated catalogue
topology: {nearest: 8, rtt_per_km: 4ms}
links:
  peer: {cost: 1}
  origin: {rtt: 50ms, cost: 5}                  # five times the mean between neighbours
nodes:
  edge-1: {position: [0.5, 0.5]}
  edge-2: {position: [0.5, 1.5]}
  edge-3: {position: [0.5, 3.5]}
  edge-4: {position: [0.5, 5.5]}
  edge-5: {position: [1.5, 3.5]}
  edge-6: {position: [1.5, 9.5]}
  edge-7: {position: [2.5, 3.5]}
  edge-8: {position: [2.5, 5.5]}
  edge-9: {position: [3.5, 7.5]}
  edge-10: {position: [4.5, 1.5]}
  edge-11: {position: [4.5, 5.5]}
  edge-12: {position: [4.5, 7.5]}
  edge-13: {position: [4.5, 9.5]}
  edge-14: {position: [5.5, 0.5]}
  edge-15: {position: [5.5, 2.5]}
  edge-16: {position: [5.5, 3.5]}
  edge-17: {position: [5.5, 5.5]}
  edge-18: {position: [6.5, 0.5]}
  edge-19: {position: [6.5, 2.5]}
  edge-20: {position: [6.5, 5.5]}
  edge-21: {position: [7.5, 2.5]}
  edge-22: {position: [7.5, 4.5]}
  edge-23: {position: [7.5, 5.5]}
  edge-24: {position: [8.5, 2.5]}
  edge-25: {position: [8.5, 4.5]}
  edge-26: {position: [9.5, 2.5]}
  edge-27: {position: [9.5, 4.5]}
  edge-28: {position: [9.5, 5.5]}
  edge-29: {position: [9.5, 7.5]}
  edge-30: {position: [9.5, 8.5]}
