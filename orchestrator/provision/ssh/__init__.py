"""SSH as the user's own ssh program would do it: its config, its keys and its known hosts."""
