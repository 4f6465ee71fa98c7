"""What a shared cache may keep, share and reuse (RFC 9111). These do no I/O."""
