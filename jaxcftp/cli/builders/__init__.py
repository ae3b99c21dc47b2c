"""The models' options, one family a module. Each module names its commands in `BUILDERS`."""
