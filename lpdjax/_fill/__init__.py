"""Rows with gaps become filled rows."""
