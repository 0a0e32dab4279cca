"""The experiments of Sharma's paper and other published problems: runs, tables and figures."""
