"""Simulated orbits, cameras and scenarios."""
