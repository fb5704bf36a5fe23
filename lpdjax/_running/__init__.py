"""The two executors, batching, meshes and memory: the one place that knows what is traced."""
