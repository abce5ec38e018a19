"""The wire: a ZeroMQ server, a client and a worker. `protocol/README.md` is the specification."""
