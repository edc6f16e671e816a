"""The stages on the bus: leases, checkpoints and the archive."""
