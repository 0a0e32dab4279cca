"""The results that users get in memory: the solution, each level's record, and how a run ended."""
