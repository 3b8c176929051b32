# @package _global_
# Bender and Zhang's equation in 100 dimensions, whose diffusion is in proportion to Y.
defaults:
  - override /payoff: bender_zhang
  - override /dynamics: bender_zhang
  - override /generator: bender_zhang
  - override /network: pooled

dynamics:
  dim: 100
