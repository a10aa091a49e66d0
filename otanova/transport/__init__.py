"""Transport norms of signed vectors. Arrays only, no statistics."""
