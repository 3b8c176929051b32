_target_: bsde_cli.Zero
