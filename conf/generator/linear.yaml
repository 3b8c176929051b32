_target_: bsde_cli.Linear
rate: ${preset.lending_rate}
