"""Tests run in several processes, so idle workers must not spin. This is read before the libraries are loaded."""

import os

os.environ.setdefault("OMP_WAIT_POLICY", "passive")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
