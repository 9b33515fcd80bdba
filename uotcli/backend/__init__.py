"""Where the mathematics runs: array libraries, devices, native code, threads and processes."""
