"""Reading tables as labs save them. Start at `read_table.py`."""
