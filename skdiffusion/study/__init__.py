"""Questions about a whole experiment: which model, how much is bound, and what a treatment did."""
