"""Likelihoods by the branch filter, summed over the ways in which molecules differ."""
