"""What a run is, and what it produced. The simulator and the live driver share these."""
