"""What crosses the bus or is stored, and the names that were released here."""
