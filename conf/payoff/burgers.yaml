_target_: bsde_cli.equations.BurgersPayoff
maturity: 0.2
