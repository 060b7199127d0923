"""From arguments to a Result."""
