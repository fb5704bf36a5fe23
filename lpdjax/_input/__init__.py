"""Arrays, frames and options become checked values with names."""
