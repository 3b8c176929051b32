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
training:
  batches: 1000
