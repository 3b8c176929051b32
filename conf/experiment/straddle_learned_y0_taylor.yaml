# @package _global_
# The paper's straddle: learned Y0, Taylor step.
defaults:
  - straddle_learned_y0_exact
  - _self_

step: taylor
