"""The HTTP face of the service. It keeps no state of its own, so any number can run side by side."""
