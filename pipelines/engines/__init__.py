"""Where tasks run: Dask, Ray and child processes."""
