"""Cuts the base mesh to suit a case: along its lines, its jumps, its sheets and its layers."""
