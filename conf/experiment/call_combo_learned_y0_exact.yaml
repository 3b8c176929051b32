# @package _global_
# The paper's call combination: learned Y0, exact step.
defaults:
  - override /payoff: call_combo
  - override /method: backward_learned_y0
  - override /network: per_step

step: exact
side: upper
dynamics:
  scheme: euler
training:
  recipe: paper
  batches: 20000
  batch_size: 512
