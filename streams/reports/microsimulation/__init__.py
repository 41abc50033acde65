"""The findings of the two microsimulations, and of a stress indicator's fit.

`strategies` reports the 2017 study of margin strategies. `indicators` reports the 2016 study of stress indicators, and
an indicator that is fitted on a clearing house's own losses.
"""
