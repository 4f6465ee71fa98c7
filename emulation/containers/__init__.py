"""runc containers that run sshd, as a board does."""
