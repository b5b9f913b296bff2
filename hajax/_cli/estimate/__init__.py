"""`hajax estimate`."""
