"""Discretises the equation on a distributed mesh: spaces, functions, the operator and loads."""
