"""Radar registration, after Serakos, Gray and Youssef, "Topics in Mitigating Radar Bias".

The paper's psi runs anticlockwise from east, and its biases are corrections to add, with that of psi an angle across
the line of sight. Here azimuth runs clockwise from north, and a bias is the reading less the truth. The paper's weights
are our 1 / sigma. Its examples take both sites' axes to be parallel; here they turn with the ellipsoid.
"""
