# @package _global_
# The paper's call combination: random start, exact step.
defaults:
  - override /payoff: call_combo
  - override /method: backward_network
  - override /network: per_step

step: exact
side: upper
dynamics:
  scheme: euler
training:
  recipe: paper
  batches: 20000
  batch_size: 512
