# @package _global_
# The Allen-Cahn equation in 100 dimensions.
defaults:
  - override /payoff: allen_cahn
  - override /dynamics: brownian
  - override /generator: allen_cahn
  - override /network: symmetric

dynamics:
  dim: 100
  volatility: 1.4142135623730951
time_steps: 20
training:
  batches: 1000
