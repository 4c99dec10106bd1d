"""The SQL of `state` and `dedupe`. `stockpot test` runs it too, on a database in memory."""
