"""Starting, filtering, fusing and smoothing the track of one object."""
