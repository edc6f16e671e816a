"""Tracks as orbital elements: listed, filtered, and fitted with SGP4 for other tools."""
