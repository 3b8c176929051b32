_target_: bsde_cli.ShortRate
lending_spread: 0.0
borrowing_spread: 0.0
