# @package _global_
# The quadratic-gradient equation in 100 dimensions.
defaults:
  - override /payoff: quadratic_gradient
  - override /dynamics: brownian
  - override /generator: quadratic_gradient
  - override /network: symmetric

dynamics:
  dim: 100
  volatility: 1.0
time_steps: 30
training:
  batches: 1000
