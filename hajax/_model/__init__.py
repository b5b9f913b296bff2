"""What an economist writes, and its translation into flat equations."""
