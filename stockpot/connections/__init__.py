"""Connections: a tenant's named credentials, each bound to the origins that it may go to."""
