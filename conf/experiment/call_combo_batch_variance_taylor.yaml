# @package _global_
# The paper's call combination: batch variance, Taylor step.
defaults:
  - call_combo_batch_variance_exact
  - _self_

step: taylor
