"""Statistics, null draws and p-values. Arrays only."""
