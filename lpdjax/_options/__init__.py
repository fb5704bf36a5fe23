"""Checks of the options that users give, and their matching to the columns' labels."""
