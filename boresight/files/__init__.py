"""Opening, decompressing and writing files, whatever their format."""
