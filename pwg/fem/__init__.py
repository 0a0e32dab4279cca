"""The discrete layer: spaces, functions, the operator and its loads."""
