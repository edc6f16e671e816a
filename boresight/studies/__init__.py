"""Monte Carlo studies: what accuracy a design will give, and whether a paper's claims hold."""
