"""The files that grid operators give to a community."""
