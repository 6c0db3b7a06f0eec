"""`solve` and `sensitivity`: ours, beyond the paper."""
