"""What a column can be to the reader, and how that is judged. Start with `table.py`."""
