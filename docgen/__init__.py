"""Writes the parts of the manual that come from the code. A development tool: the wheel leaves it out."""
