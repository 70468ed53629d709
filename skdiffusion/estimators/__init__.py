"""The estimators, and the machinery that they share."""
