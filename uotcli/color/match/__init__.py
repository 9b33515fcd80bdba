"""Matching two shots of one scene by one smooth grade."""
