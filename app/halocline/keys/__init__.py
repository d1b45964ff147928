"""What a key of a case file may hold, and what is known of it."""
