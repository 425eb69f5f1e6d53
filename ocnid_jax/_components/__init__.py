"""Components: the only layer that knows about distribution families."""
