"""Reading what comes from outside: text in any encoding, msgpack, and tables of settings."""
