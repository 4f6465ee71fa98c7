field: {duration: 2s}
policies: [lru]
