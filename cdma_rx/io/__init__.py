"""Recordings, arrays and graphs in files."""
