# @package _global_
# The paper's straddle: forward method, random start.
defaults:
  - override /payoff: straddle
  - override /start: uniform
  - override /method: forward
  - override /network: per_step

dynamics:
  scheme: euler
training:
  recipe: paper
  batches: 20000
  batch_size: 256
