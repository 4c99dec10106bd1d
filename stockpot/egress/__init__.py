"""Outbound HTTP. Every request on a recipe's behalf leaves through here, under the egress policy."""
