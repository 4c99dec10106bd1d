"""`stockpot connectors`."""

from cli.remote import remote_group

app = remote_group("Turn OpenAPI documents into components.")
