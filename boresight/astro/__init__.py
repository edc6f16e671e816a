"""Time, frames, light, gravity and propagation."""
