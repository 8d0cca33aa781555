"""What the columns of a sheet hold: numbers, times, qualities and tags."""
