"""The `lpdjax` command."""
