"""The tables and reports of the two microsimulations, and of a stress indicator's fit."""
