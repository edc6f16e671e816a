"""The star catalog, gravity field and Earth orientation, and their loaders."""
