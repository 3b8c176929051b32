_target_: bsde_cli.Book
trades: []
