"""What the benchmarks share: the programs that they time, and how those are started."""
