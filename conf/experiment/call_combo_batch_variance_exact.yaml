# @package _global_
# The paper's call combination: batch variance, exact step.
defaults:
  - override /payoff: call_combo
  - override /method: backward_batch_variance
  - override /network: shared

step: exact
side: upper
dynamics:
  scheme: euler
training:
  recipe: paper
  batches: 20000
  batch_size: 512
