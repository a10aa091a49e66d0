"""The tests. Each engine takes a design and responses, and returns numbers."""
