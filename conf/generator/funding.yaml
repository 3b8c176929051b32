_target_: bsde_cli.Funding
lending_rate: ${preset.lending_rate}
borrowing_rate: ${preset.borrowing_rate}
collateral_share: 0.0
collateral_rate: null
repo_share: 0.0
repo_rate: null
short_rate: null
