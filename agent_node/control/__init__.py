"""A node's side of MQTT: commands, records, training data and directory updates."""
