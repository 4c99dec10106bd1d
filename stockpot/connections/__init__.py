"""Connections: a tenant's named credentials, each bound to the hosts that it may go to."""
