"""One HTML page that tells what a fit found."""
