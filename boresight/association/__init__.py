"""Which dot is which: tracklets, and the tracks that they start or join. `associator.Associator` is the front door."""
