"""The router that joins the containers, its addresses, and relays to the world outside it."""
