"""What every layer uses: pytrees, compilation, linear algebra and batching."""
