# @package _global_
# The paper's call combination: random start, Taylor step.
defaults:
  - call_combo_random_exact
  - _self_

step: taylor
