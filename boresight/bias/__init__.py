"""Sensors' biases: batch calibration, and pooling what the tracks say of them."""
