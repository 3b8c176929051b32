_target_: bsde_cli.equations.QuadraticGradientPayoff
maturity: 1.0
