"""Components that call HTTP services."""
