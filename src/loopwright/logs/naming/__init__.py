"""What a column's name says, and which column the user means."""
