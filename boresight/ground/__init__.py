"""A point on the ground from a biased angle sensor and a range sensor, after Mitra and Tharmarasa (2022)."""
