"""Carries out runs on a deployed testbed, over MQTT."""
