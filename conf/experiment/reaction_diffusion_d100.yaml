# @package _global_
# The reaction-diffusion equation in 100 dimensions.
defaults:
  - override /payoff: reaction_diffusion
  - override /dynamics: brownian
  - override /generator: reaction_diffusion
  - override /network: symmetric

dynamics:
  dim: 100
  volatility: 1.0
time_steps: 30
training:
  batches: 1000
