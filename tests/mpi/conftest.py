import importlib.util

# `make test-mpi` runs these, in an environment that has PETSc.
collect_ignore = (
    [] if importlib.util.find_spec("petsc4py") else ["test_agreement.py", "test_jobs.py", "test_statics.py"]
)
