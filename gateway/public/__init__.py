"""The pages for people without a key: forms and approvals."""
