"""Bounds, consistency, scoring and the studies."""
