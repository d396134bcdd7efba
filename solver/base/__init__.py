"""What every layer uses: arrays, errors, limits, threads and the compiler."""
