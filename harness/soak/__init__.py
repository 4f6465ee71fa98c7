"""A field campaign under seeded faults, seen from outside, and the audit of its result."""
