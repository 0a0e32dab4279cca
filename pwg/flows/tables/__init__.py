"""Reads tables of points and values, as PIV and CFD programs and spreadsheets save them."""
