# @package _global_
# The paper's straddle: batch variance, exact step.
defaults:
  - override /payoff: straddle
  - override /method: backward_batch_variance
  - override /network: shared

step: exact
dynamics:
  scheme: euler
training:
  recipe: paper
  batches: 20000
  batch_size: 256
