"""Many parameter points at once: grids, chunks, devices, clusters and stores."""
