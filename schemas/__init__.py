"""Messages, results and file formats."""
