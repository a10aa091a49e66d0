"""Results, tables, text and plots."""
