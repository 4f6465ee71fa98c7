"""`exec` and `copy`: work on many nodes, beside any campaign. It takes no lock, and stores nothing."""
