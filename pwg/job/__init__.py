"""pwg as a parallel job: its launcher, its deadline and its failures."""
