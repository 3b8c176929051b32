_target_: bsde_cli.equations.BenderZhangPayoff
maturity: 1.0
