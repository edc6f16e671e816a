"""The scripts that build the tables in `boresight.data`, and the names that were released here."""
