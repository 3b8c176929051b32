# @package _global_
# The Burgers-type equation in 50 dimensions.
defaults:
  - override /payoff: burgers
  - override /dynamics: brownian
  - override /generator: burgers
  - override /network: symmetric

dynamics:
  dim: 50
  volatility: 50.0
time_steps: 30
# The drift term is stiff, so one time grid leaves a bias of 4%.
precision: high
evaluation:
  paths: 262144
training:
  batches: 6000
