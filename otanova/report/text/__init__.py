"""Sentences, notes and the methods paragraph."""
