"""One module for each kind of sensor: its table of states, and its measurement."""
