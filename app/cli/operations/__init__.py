"""The commands that run and repair the service: `serve`, `migrate` and `admin`."""
