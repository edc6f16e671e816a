"""Close approaches: finding them, and how likely each is to be a collision."""
