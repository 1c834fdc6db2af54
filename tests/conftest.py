import os

# Test files run side by side, and the idle threads of each process's BLAS would spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
