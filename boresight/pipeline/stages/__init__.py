"""Plain objects that take a batch and return their outputs. They know nothing of Redis or the wall clock."""
