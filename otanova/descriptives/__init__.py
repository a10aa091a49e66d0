"""The data as tables and plots describe them, without a test."""
