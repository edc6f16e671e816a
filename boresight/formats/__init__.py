"""Readers and writers of files and request bodies."""
