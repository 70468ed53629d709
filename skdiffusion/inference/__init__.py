"""Parameters, optimisers, samplers, standard errors and the choice of a model's size."""
