"""The science: arrays in, arrays out, and no I/O."""
