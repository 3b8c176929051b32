"""Books: many trades with one counterparty, which are funded, hedged and netted as one."""
