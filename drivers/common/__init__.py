"""What the three jobs share."""
