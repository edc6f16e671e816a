"""Sightings as a table of text: CSV, or the same parted by semicolons, tabs, bars or spaces."""
