"""The benchmark: `make bench DATA=folder`."""
