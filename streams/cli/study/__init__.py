"""`crowdix study`, which runs the papers' experiments.

`group` has the command itself. `comargin` has Cruz Lopez's table, and `microsimulation` has the two studies by
Berlinger and others, and the fit of a stress indicator.
"""
