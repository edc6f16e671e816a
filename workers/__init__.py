"""The stages, and the two ways to run them: over files, and on the bus."""
