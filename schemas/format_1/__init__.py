"""Format 1, and how each thing that it stored becomes today's.

`layouts` is frozen. All else builds today's records by the names of their fields, so a new field needs no edit here
unless zero is the wrong value for it.
"""
