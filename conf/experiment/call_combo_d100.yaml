# @package _global_
# The call combination on the maximum of 100 independent assets.
defaults:
  - override /payoff: call_combo

dynamics:
  dim: 100
  spot: 100.0
time_steps: 30
training:
  batches: 800
  batch_size: 32
