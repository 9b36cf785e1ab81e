"""Reading and checking what users pass in: numbers, tables, functions, seeds and settings."""
