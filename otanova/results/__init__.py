"""The public result classes, their report in one file, and their stored form."""
