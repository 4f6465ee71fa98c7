"""A replay on containers while seeded faults strike, and the audit of its records."""
