"""The star catalogs, gravity field, Earth orientation and space weather, and the readers of their tables."""
