defaults:
  - black_scholes
  - _self_

_target_: bsde_cli.CEV
elasticity: 0.5
scheme: euler
