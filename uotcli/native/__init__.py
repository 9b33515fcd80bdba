"""The optional C extension, and `simd`, which loads it."""
