# @package _global_
# The paper's call combination: learned Y0, Taylor step.
defaults:
  - call_combo_learned_y0_exact
  - _self_

step: taylor
