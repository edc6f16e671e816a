"""Deciding which unlabelled detection belongs to which object."""
