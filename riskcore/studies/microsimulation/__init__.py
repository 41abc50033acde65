"""A clearing house for one index future, whose clients trade at random (Berlinger et al. 2016 and 2017)."""
