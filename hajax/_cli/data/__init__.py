"""Time series from a CSV file as people save it. What the file leaves open is refused."""
