# @package _global_
# The paper's straddle: random start, exact step.
defaults:
  - override /payoff: straddle
  - override /method: backward_network
  - override /network: per_step

step: exact
dynamics:
  scheme: euler
training:
  recipe: paper
  batches: 20000
  batch_size: 256
