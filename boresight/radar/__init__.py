"""Radar registration, after Serakos, Gray and Youssef, "Topics in Mitigating Radar Bias"."""
