_target_: bsde_cli.equations.AllenCahnPayoff
maturity: 0.3
