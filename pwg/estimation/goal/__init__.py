"""Puts error bars on the quantities, by dual-weighted residuals."""
