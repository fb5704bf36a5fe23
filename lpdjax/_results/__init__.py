"""What the user holds, prints and is warned of."""
