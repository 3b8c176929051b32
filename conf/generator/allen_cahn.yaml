_target_: bsde_cli.equations.AllenCahn
