"""What the user asked for, as frozen and validated values."""
