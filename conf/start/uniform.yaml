kind: uniform
low: null
high: null
