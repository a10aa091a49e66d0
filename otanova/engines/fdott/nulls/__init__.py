"""Null models: each file holds one family of ways to draw the noise G."""
