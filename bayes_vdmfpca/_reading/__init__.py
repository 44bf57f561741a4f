"""From files and tables to checked arrays, and the doubts that they raise."""
