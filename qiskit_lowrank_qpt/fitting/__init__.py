"""What all estimators share: the likelihood, the choice of rank, and the default method."""
