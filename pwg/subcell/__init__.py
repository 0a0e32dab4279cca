"""Examines a formula inside one cell, to find its narrow features, its jumps and its integral."""
