"""The science: arrays in, arrays out, and no I/O but the cache of compiled kernels."""
