import os

# As the command does: threads inside BLAS would only fight the other tests.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
