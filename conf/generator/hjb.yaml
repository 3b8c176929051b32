_target_: bsde_cli.equations.HJB
strength: 1.0
