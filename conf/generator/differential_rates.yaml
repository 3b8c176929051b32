_target_: bsde_cli.DifferentialRates
lending_rate: ${preset.lending_rate}
borrowing_rate: ${preset.borrowing_rate}
