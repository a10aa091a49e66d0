"""Finding the table in a sheet: its bounds, header and body."""
