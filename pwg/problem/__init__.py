"""A case laid onto its base mesh. Every rank holds the same copy; nothing here communicates."""
