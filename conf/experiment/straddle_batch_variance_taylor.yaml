# @package _global_
# The paper's straddle: batch variance, Taylor step.
defaults:
  - straddle_batch_variance_exact
  - _self_

step: taylor
