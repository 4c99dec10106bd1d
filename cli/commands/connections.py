"""`stockpot connections`."""

from cli.remote import remote_group

app = remote_group("Store the credentials that nodes use as `connection: NAME`.")
