_target_: bsde_cli.equations.HJBPayoff
maturity: 1.0
