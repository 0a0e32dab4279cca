"""Examines a formula inside one cell: its narrow features, its jumps and its integral."""
