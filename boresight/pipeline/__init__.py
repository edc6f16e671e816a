"""The stages, and the jobs that run them over files."""
