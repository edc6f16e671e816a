"""The Kalman update, the least-squares solver and first orbits, which every part of the product shares."""
