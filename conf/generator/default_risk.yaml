_target_: bsde_cli.equations.DefaultRisk
rate: 0.02
recovery: 0.6666666666666666
high_intensity: 0.2
low_intensity: 0.02
distressed_value: 50.0
safe_value: 70.0
