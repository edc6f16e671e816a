"""The star index and star matching."""
