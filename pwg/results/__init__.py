"""What users get in memory: the solution, each level's figures, and how a run ended."""
