nodes:
  a: {kind: local, cache: 1MiB}
  b: {kind: local, cache: 1MiB}
origin: {url: http://127.83.0.2:18080}
name: field
