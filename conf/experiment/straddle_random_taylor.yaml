# @package _global_
# The paper's straddle: random start, Taylor step.
defaults:
  - straddle_random_exact
  - _self_

step: taylor
