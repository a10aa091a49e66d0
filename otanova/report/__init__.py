"""Words, files and plots."""
