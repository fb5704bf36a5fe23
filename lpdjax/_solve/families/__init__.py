"""The kinds of response, one to a file."""
