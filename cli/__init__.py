"""The `stockpot` command and the embedded stack."""
