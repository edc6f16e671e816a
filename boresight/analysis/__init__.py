"""Bounds, consistency and scoring."""
